//! What each release has sent and written, which every later one must accept.

mod layouts;
pub mod release_0_2;
pub mod v1;
pub mod v2;

use std::path::PathBuf;

fn folder(format: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/fixtures", format].iter().collect()
}
