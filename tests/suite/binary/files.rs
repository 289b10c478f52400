//! Tables as the command line meets them, and outputs that must destroy nothing.

use std::fs;
use std::path::Path;
use std::process::Command;

use super::process::{BINARY, run_command, run_in};

const MODEL: &str = "data d = \"d.csv\"\nvar a\nfit d.y ~ a*d.x\n";
const TABLE: &str = "x,y\n1,2\n2,4.5\n";

fn folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("m.opt", MODEL), ("d.csv", TABLE), ("e.csv", TABLE)] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    folder
}

fn text(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name)).unwrap()
}

#[track_caller]
fn check_refused(folder: &Path, arguments: &str, input: &str, said: &str) {
    let ran = run_in(folder, arguments, input);
    assert!(ran.code == Some(2) && ran.err.contains(said), "{arguments}: {}", ran.err);
    assert_eq!([text(folder, "m.opt"), text(folder, "d.csv")], [MODEL, TABLE]);
}

#[test]
fn no_output_replaces_an_input_or_another_output() {
    let folder = folder();
    let folder = folder.path();
    fs::hard_link(folder.join("d.csv"), folder.join("twin.csv")).unwrap();
    check_refused(folder, "m.opt --data d=e.csv --output d.csv", "", "the model's data");
    check_refused(folder, "m.opt --output twin.csv", "", "the model's data");
    check_refused(folder, "m.opt --output o.csv --report ./o.csv", "", "one file");
    for line in [":report n", ":solve --output ./n"] {
        let script = format!("var x equation x = 1\n:save n --force\n:solve\n{line}\n");
        check_refused(folder, "repl", &script, "is the model");
        assert!(text(folder, "n").contains("equation"));
    }
}

#[test]
fn a_name_that_promises_another_format_is_refused() {
    let folder = folder();
    check_refused(folder.path(), "m.opt --report x.pdf", "", "name it x.html");
    check_refused(folder.path(), "m.opt --output x.XLSX", "", "name it x.csv");
    assert_eq!(run_in(folder.path(), "m.opt --output x.txt --report page", "").code, Some(0));
}

#[test]
fn a_read_only_file_is_kept() {
    let folder = folder();
    let path = folder.path().join("e.csv");
    let mut permissions = path.metadata().unwrap().permissions();
    permissions.set_readonly(true);
    fs::set_permissions(&path, permissions).unwrap();
    check_refused(folder.path(), "m.opt --output e.csv", "", "read-only");
    assert_eq!(text(folder.path(), "e.csv"), TABLE);
}

#[test]
#[cfg(target_os = "linux")]
fn links_descriptors_and_odd_names_are_followed() {
    use std::os::unix::ffi::OsStrExt;
    let folder = folder();
    let folder = folder.path();
    let shell =
        |line: &str| run_command(Command::new("sh").current_dir(folder).args(["-c", line, BINARY]), b"");
    for redirection in ["/dev/stdout >> log.txt", "/dev/fd/3 3>> log.txt"] {
        shell(&format!("echo earlier > log.txt; \"$0\" m.opt --output {redirection}"));
        let log = text(folder, "log.txt");
        assert!(log.starts_with("earlier\n") && log.contains("observed,fitted"), "{log}");
    }
    std::os::unix::fs::symlink("later.csv", folder.join("link.csv")).unwrap();
    check_refused(folder, "m.opt --output link.csv --report later.csv", "", "one file");
    run_in(folder, "m.opt --output link.csv", "");
    assert!(folder.join("link.csv").is_symlink() && text(folder, "later.csv").contains("observed"));
    let odd = folder.join(std::ffi::OsStr::from_bytes(b"caf\xE9"));
    fs::write(&odd, MODEL).unwrap();
    let ran = run_command(Command::new(BINARY).arg(&odd).arg("--output").arg(&odd), b"");
    assert_eq!((ran.code, fs::read_to_string(&odd).unwrap().as_str()), (Some(2), MODEL));
}

#[test]
#[cfg(unix)]
fn the_repl_keeps_the_backslashes_of_a_path() {
    let folder = folder();
    run_in(folder.path(), "repl m.opt", ":solve --output out\\rows.csv --report \"a b\\page.html\"\n");
    assert!(["out\\rows.csv", "a b\\page.html"].iter().all(|name| folder.path().join(name).exists()));
}

#[test]
fn a_table_may_come_from_standard_input() {
    let folder = folder();
    let table = "x,y\n1,3\n2,6\n";
    for arguments in ["m.opt --data d=- --json", "fit - y~a*x --json"] {
        let slope = run_in(folder.path(), arguments, table).json()["variables"]["a"].as_f64().unwrap();
        assert!((slope - 3.0).abs() < 1e-14);
    }
    check_refused(folder.path(), "solve - --data d=-", MODEL, "both");
}

#[test]
fn check_previews_a_table_and_says_how_each_column_was_read() {
    let folder = folder();
    let table = "day,\"5\"\" pipe\",\u{1B}[2Jsite,ok\n2024-01-31,12.5%,north,TRUE\n2024-02-01,20%,,FALSE\nend of file\n";
    fs::write(folder.path().join("run.txt"), table).unwrap();
    let preview = run_in(folder.path(), "check run.txt", "").out;
    assert!(!preview.contains('\u{1B}'));
    insta::assert_snapshot!(preview);
    let model = "data d = \"run.txt\" var a fit d.\"5\"\" pipe\" ~ a where d.day > date(\"2024-01-31\")";
    assert!(run_in(folder.path(), "check -", model).out.contains("`day`: dates, as days since 1970-01-01"));
    assert_eq!(run_in(folder.path(), "- --json", model).json()["variables"]["a"], 0.2);
    check_refused(folder.path(), "-", &model.replace("date(\"2024-01-31\")", "2024-01-31"), "no date");
    check_refused(folder.path(), "run.txt", "", "raphson fit run.txt");
}
