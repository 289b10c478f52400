//! `:load`, `:reload`, `:save` and `:report`.

use std::path::Path;

use super::session::{Confirm, Session};
use crate::api::{Error, ModelBuilder, report};
use crate::cli::console::output::{style, write_file};
use crate::cli::console::run;

impl Session {
    pub fn load(&mut self, path: &Path, builder: ModelBuilder) -> Result<String, Error> {
        self.change(|work| work.load(builder))?;
        self.file = Some(path.into());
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

    pub fn save(&mut self, path: &Path, force: bool, confirm: Confirm) -> Result<String, Error> {
        run::check_not_data(self.work.model(), path)?;
        let is_own =
            self.file.as_ref().is_some_and(|file| file.canonicalize().ok() == path.canonicalize().ok());
        if path.exists() && !is_own && !force && !confirm(&format!("Replace {}? [y/N] ", path.display())) {
            return Err(Error::Usage(format!(
                "{} exists and was not replaced; add `--force` to replace it",
                path.display()
            )));
        }
        let text = self.work.saved_text(path.parent().unwrap_or(Path::new("")))?;
        write_file(path, |out| out.write_all(text.as_bytes()))?;
        self.file = Some(path.into());
        Ok(format!("saved {}\n", path.display()))
    }

    pub fn report(&mut self, path: &Path) -> Result<String, Error> {
        let none = "there is no run to report on since the last change; `:solve` or `:compare` first";
        let (model, runs) = self.last_runs().ok_or(Error::Usage(none.into()))?;
        run::check_not_input(model, path)?;
        run::write_report(model, &runs, path).map(|()| format!("wrote {}\n", path.display()))
    }
}
