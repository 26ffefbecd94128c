//! `docs/conformance.md` points at code and tests, which must not move away from under it.

use std::fs;
use std::path::Path;

fn sources(folder: &Path) -> String {
    let text = |entry: std::io::Result<fs::DirEntry>| match entry.unwrap().path() {
        path if path.is_dir() => sources(&path),
        path => fs::read_to_string(path).unwrap_or_default(),
    };
    fs::read_dir(folder).unwrap().map(text).collect()
}

#[test]
fn the_page_names_only_files_and_tests_that_exist() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let code = sources(&root.join("src")) + &sources(&root.join("tests"));
    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let is_lost = |name: &&str| match name.contains('/') {
        true => !root.join(name).exists() && !root.join("src").join(name).exists(),
        false => name.contains('_') && !code.contains(&format!("fn {name}(")),
    };
    let lost: Vec<_> = page.split('`').skip(1).step_by(2).filter(is_lost).collect();
    assert!(lost.is_empty(), "{lost:?}");
}
