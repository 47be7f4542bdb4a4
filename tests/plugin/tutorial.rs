//! The tutorial's page. `tests/run.sh` runs its program.

const PAGE: &str = include_str!("../../docs/plugin.md");
const PROGRAM: &str = include_str!("../../examples/tutorial.rs");

#[test]
fn the_tutorial_s_code_is_exactly_its_program() {
    let blocks = PAGE.split("```rust\n").skip(1).map(|rest| rest.split_once("```").unwrap().0);
    let (_header, code) = PROGRAM.split_once("\n\n").unwrap();
    assert_eq!(blocks.collect::<Vec<_>>().join("\n"), code);
}
