//! Postcard stores no names, so the order of fields and variants is the format. A fixture holds only
//! some records, and cannot tell two fields of one type apart. `layouts.txt` lists them all.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use quote::ToTokens;
use syn::{Attribute, Fields, Item};

fn text(tokens: &impl ToTokens) -> String {
    tokens.to_token_stream().to_string().replace(' ', "")
}

fn with_name(attributes: &[Attribute], name: &str) -> String {
    attributes.iter().filter(|it| it.path().is_ident(name)).map(text).collect()
}

fn fields(fields: &Fields) -> String {
    let field = |it: &syn::Field| {
        format!("{}{}:{}", with_name(&it.attrs, "serde"), text(&it.ident), text(&it.ty))
    };
    fields.iter().map(field).collect::<Vec<_>>().join(" ")
}

/// One line for a struct, and one for each variant or table, so that more can be appended.
fn lines(item: Item) -> Vec<String> {
    let is_encoded =
        |attributes: &[Attribute]| with_name(attributes, "derive").contains("erialize");
    match item {
        Item::Struct(it) if is_encoded(&it.attrs) => {
            vec![format!("{}{} {}", it.ident, with_name(&it.attrs, "serde"), fields(&it.fields))]
        }
        Item::Enum(it) if is_encoded(&it.attrs) => (it.variants.iter().enumerate())
            .map(|(at, each)| format!("{}::{} {at} {}", it.ident, each.ident, fields(&each.fields)))
            .collect(),
        _ => Vec::new(),
    }
}

fn layouts(path: &Path) -> Vec<String> {
    if path.is_dir() {
        return fs::read_dir(path).unwrap().flat_map(|it| layouts(&it.unwrap().path())).collect();
    }
    if path.extension().is_none_or(|extension| extension != "rs") {
        return Vec::new();
    }
    let source = fs::read_to_string(path).unwrap();
    let is_table = |line: &&str| {
        path.ends_with("tables.rs") && line.starts_with(|first: char| first.is_ascii_digit())
    };
    let tables = source.lines().map(str::trim).filter(is_table).map(|line| format!("Table {line}"));
    syn::parse_file(&source).unwrap().items.into_iter().flat_map(lines).chain(tables).collect()
}

/// A line may change with a name or a type, if the encoding stays. A new type adds its own.
#[test]
fn every_encoded_type_has_its_released_layout() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let present = ["src", "../crypto/src"].map(|folder| layouts(&root.join(folder))).concat();
    let present: BTreeSet<_> = present.iter().map(|line| line.trim_end()).collect();
    let listed: BTreeSet<_> = include_str!("layouts.txt").lines().collect();
    let gone: Vec<_> = listed.difference(&present).copied().collect();
    let new: Vec<_> = present.difference(&listed).copied().collect();
    assert!(listed == present, "gone:\n{}\nnot listed:\n{}\n", gone.join("\n"), new.join("\n"));
}
