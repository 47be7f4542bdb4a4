//! The crate's imports point downwards only.

use std::fs;
use std::path::Path;

/// Every module, lowest first.
const ORDER: &str = "
    values::encoding values::amount values::time values::release values::member values::keys values::genesis
    values::payment values::ids values::reference values::roster

    evidence::cryptography evidence::participant evidence::header evidence::note evidence::parcel
    evidence::proposal evidence::anchor evidence::capsule evidence::sealed evidence::incarnation
    evidence::submission evidence::legacy evidence::checked evidence::testimony
    evidence::succession evidence::receipt evidence::invite
    evidence::attestation evidence::audit evidence::bookmark evidence::stamp evidence::founding

    vocabulary::wire vocabulary::store vocabulary::request vocabulary::idempotency
    vocabulary::news vocabulary::input vocabulary::effect vocabulary::machine
";

fn source(path: &Path) -> String {
    if path.is_dir() {
        fs::read_dir(path).unwrap().map(|entry| source(&entry.unwrap().path())).collect()
    } else {
        fs::read_to_string(path).unwrap()
    }
}

#[test]
fn no_import_points_up_and_no_machine_imports_another() {
    let order: Vec<_> = ORDER.split_whitespace().collect();
    let rank = |module: &str| order.iter().position(|&other| other == module);
    for layer in ["values", "evidence", "vocabulary", "machines"] {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").join(layer);
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            let module = format!("{layer}::{}", path.file_stem().unwrap().display());
            if module.ends_with("::mod") {
                continue;
            }
            assert!(layer == "machines" || rank(&module).is_some(), "{module} has no place");
            let own = rank(&module).unwrap_or(order.len());
            for import in source(&path).split("crate::").skip(1) {
                let words = import.split(|c: char| !c.is_alphanumeric() && c != '_');
                let words: Vec<_> = words.filter(|word| !word.is_empty()).take(2).collect();
                let imported = words.join("::");
                let is_below = rank(&imported).is_some_and(|theirs| theirs < own);
                assert!(is_below || imported == module, "{module} imports {imported}");
            }
        }
    }
}
