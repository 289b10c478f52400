//! Writes files, and never over one that the work came from.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use same_file::Handle;

use crate::api::{Error, Model};

/// What a file is written as.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Html,
    Svg,
    Csv,
    Model,
}

impl Format {
    fn endings(self) -> &'static [&'static str] {
        match self {
            Self::Html => &["html", "htm"],
            Self::Svg => &["svg"],
            Self::Csv => &["csv"],
            Self::Model => &["opt"],
        }
    }

    /// Refuses a name that promises another format. An ending that promises none is the user's affair.
    pub fn check(self, path: &Path) -> Result<(), Error> {
        const FORMATS: &str = "html htm csv tsv svg opt json xml pdf png jpg jpeg gif tif tiff eps ps tex md doc docx odt \
                               pptx xls xlsx xlsm ods parquet feather h5 hdf5 mat npy npz pkl zip gz";
        let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if self.endings().contains(&ending.as_str())
            || !FORMATS.split_whitespace().any(|known| known == ending)
        {
            return Ok(());
        }
        let offered = match self {
            Self::Html => "a report is HTML, which a browser can print to PDF",
            Self::Svg => "a figure is SVG, which drawing programs and browsers convert",
            Self::Csv => "a table is CSV, which spreadsheets open",
            Self::Model => "a model is text",
        };
        let better = path.with_extension(self.endings()[0]);
        Err(Error::Usage(format!(
            "{} cannot be written as .{ending}: {offered}; name it {}",
            path.display(),
            better.display()
        )))
    }
}

/// The path and each link that it leads through, also to a file that does not exist yet.
fn links(path: &Path) -> impl Iterator<Item = PathBuf> {
    const MOST_LINKS: usize = 40;
    let next = |path: &PathBuf| std::fs::read_link(path).ok().map(|target| folder_of(path).join(target));
    std::iter::successors(Some(path.to_owned()), next).take(MOST_LINKS)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn target_of(path: &Path) -> PathBuf {
    links(path).last().unwrap_or_default()
}

/// By identity, or for files that do not exist yet by their folders' identity. Devices and pipes lose nothing.
pub fn is_same_file(a: &Path, b: &Path) -> bool {
    if [a, b].iter().any(|path| path.metadata().is_ok_and(|about| !about.is_file())) {
        return false;
    }
    same_file::is_same_file(a, b).unwrap_or_else(|_| {
        let (a, b) = (target_of(a), target_of(b));
        a.file_name() == b.file_name()
            && same_file::is_same_file(folder_of(&a), folder_of(&b)).unwrap_or(false)
    })
}

pub fn refuse_if_among<'a>(
    inputs: impl IntoIterator<Item = &'a Path>,
    path: &Path,
    what: &str,
) -> Result<(), Error> {
    match inputs.into_iter().any(|input| input.exists() && is_same_file(input, path)) {
        true => {
            Err(Error::Usage(format!("{} is {what}, and would be lost; choose another name", path.display())))
        }
        false => Ok(()),
    }
}

pub fn check_not_data(model: &Model, path: &Path) -> Result<(), Error> {
    refuse_if_among(model.table_files().chain(model.named_table_files()), path, "the model's data")
}

pub fn check_not_input(model: &Model, path: &Path) -> Result<(), Error> {
    refuse_if_among(model.file(), path, "the model")?;
    check_not_data(model, path)
}

/// Whether a file of this format may go to `path`.
pub fn check_target(path: &Path, format: Format) -> Result<(), Error> {
    format.check(path)?;
    check_writable(path)
}

/// A rename would replace even a file that its owner has protected.
fn check_writable(path: &Path) -> Result<(), Error> {
    match path.metadata().is_ok_and(|about| about.is_file() && about.permissions().readonly()) {
        true => Err(Error::Usage(format!("{} is read-only; choose another name", path.display()))),
        false => Ok(()),
    }
}

/// Where bytes must go straight, after those that are there: a device, a pipe, or a file that is already open.
fn stream(path: &Path) -> Option<io::Result<Box<dyn Write>>> {
    let about = path.metadata().ok()?;
    let own = about.is_file().then(|| Handle::from_path(path).ok()).flatten();
    let is_descriptor = |link: PathBuf| link.starts_with("/dev/fd") || link.starts_with("/proc");
    if own.is_some() && own == Handle::stdout().ok() {
        Some(Ok(Box::new(io::stdout())))
    } else if own.is_some() && own == Handle::stderr().ok() {
        Some(Ok(Box::new(io::stderr())))
    } else {
        let open = || Ok(Box::new(OpenOptions::new().append(true).open(path)?) as Box<dyn Write>);
        (!about.is_file() || links(path).any(is_descriptor)).then(open)
    }
}

/// A page or a figure, if there was anything to show.
pub fn write_drawing(path: &Path, drawing: Option<String>) -> Result<(), Error> {
    let text = drawing.ok_or_else(|| {
        Error::Usage(format!("there is nothing to draw, so {} was not written", path.display()))
    })?;
    write(path, |out| out.write_all(text.as_bytes()))
}

/// Writes beside the file and then renames, so that a failure leaves the old one whole.
pub fn write(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
    check_writable(path)?;
    let fill = |out: &mut dyn Write| {
        let mut out = BufWriter::new(out);
        write(&mut out).and_then(|()| out.flush())
    };
    let replace = || {
        if let Some(stream) = stream(path) {
            return fill(&mut stream?);
        }
        let target = target_of(path);
        std::fs::metadata(folder_of(&target))?;
        let mut draft =
            tempfile::Builder::new().make_in(folder_of(&target), |path| File::create_new(path))?;
        fill(&mut draft)?;
        target.metadata().map_or(Ok(()), |about| draft.as_file().set_permissions(about.permissions()))?;
        draft.as_file().sync_all()?;
        draft.persist(&target).map(drop).map_err(|error| error.error)
    };
    replace().map_err(Error::file(path))
}
