//! `:load`, `:reload`, `:save` and `:report`.

use std::path::Path;

use super::session::{Confirm, Session};
use crate::api::{Error, ModelBuilder, report};
use crate::cli::console::files::{self, Format};
use crate::cli::console::output::style;
use crate::cli::console::run;

impl Session {
    pub fn load(&mut self, path: &Path, builder: ModelBuilder) -> Result<String, Error> {
        self.change(|work| work.load(builder))?;
        (self.file, self.stepped_with) = (Some(path.into()), None);
        let model = self.work.model();
        Ok(format!(
            "loaded {}: {}\n{}",
            path.display(),
            report::sizes(model),
            style().warnings(model.warnings())
        ))
    }

    pub fn load_plain(&mut self, path: &Path) -> Result<String, Error> {
        self.load(path, ModelBuilder::from_file(path)?)
    }

    pub fn save(
        &mut self,
        path: &Path,
        force: bool,
        keeps_start: bool,
        confirm: Confirm,
    ) -> Result<String, Error> {
        files::check_not_data(self.work.model(), path)?;
        Format::Model.check(path)?;
        let is_own = self.file.as_ref().is_some_and(|file| files::is_same_file(file, path));
        if path.is_file() && !is_own && !force && !confirm(&format!("Replace {}? [y/N] ", path.display())) {
            return Err(Error::Usage(format!(
                "{} exists and was not replaced; add `--force` to replace it",
                path.display()
            )));
        }
        let folder = path.parent().unwrap_or(Path::new(""));
        let text = if keeps_start { self.work.written_text(folder) } else { self.work.saved_text(folder) }?;
        files::write(path, |out| out.write_all(text.as_bytes()))?;
        self.file = Some(path.into());
        Ok(format!("saved {}\n", path.display()))
    }

    /// No output may replace the file that the work was last saved in.
    pub fn check_not_own<'a>(&self, outputs: impl IntoIterator<Item = &'a Path>) -> Result<(), Error> {
        outputs
            .into_iter()
            .try_for_each(|path| files::refuse_if_among(self.file.as_deref(), path, "the model"))
    }

    pub fn report(&mut self, path: &Path) -> Result<String, Error> {
        let none = "there is no run to report on since the last change; `:solve` or `:compare` first";
        let (model, runs) = self.last_runs().ok_or(Error::Usage(none.into()))?;
        self.check_not_own([path])?;
        files::check_not_input(model, path)?;
        files::check_target(path, Format::Html)?;
        run::write_report(model, &runs, path).map(|()| format!("wrote {}\n", path.display()))
    }
}
