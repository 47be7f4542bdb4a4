//! Refuses a build whose curve arithmetic can be wrong. Cargo runs this for a host program too.

#[path = "src/backend.rs"]
mod backend;

use rustc_version::Channel;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let compiler = rustc_version::version_meta().expect("the compiler tells its version");
    let cfg = |name: &str| std::env::var(format!("CARGO_CFG_{}", name.to_uppercase())).ok();
    if backend::selects_ifma(compiler.channel == Channel::Nightly, cfg) {
        println!(
            "cargo::error=this build selects the AVX-512 IFMA backend of curve25519-dalek 4, which \
             gets some sums of points wrong, so a node could misjudge a proof or a signature. Build \
             with stable Rust and without `--cfg nightly`, or add \
             `--cfg curve25519_dalek_backend=\"serial\"` to RUSTFLAGS"
        );
    }
}
