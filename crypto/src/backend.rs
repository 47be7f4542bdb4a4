//! Which arithmetic `curve25519-dalek` 4 compiles. The build script uses this, and the library only
//! tests it.
//!
//! That crate's AVX-512 IFMA backend underflows on some valid points. The mend is in its version
//! 5.1, which `spartan` does not take. The backend is picked at run time wherever the processor has
//! the instructions, so the build must not hold it at all.

/// Whether the build holds the IFMA backend. `cfg` gives the value of a `--cfg` option of the target.
pub fn selects_ifma(is_nightly_compiler: bool, cfg: impl Fn(&str) -> Option<String>) -> bool {
    let is = |name, value: &str| cfg(name).is_some_and(|found| found == value);
    let has_wide_limbs = is("curve25519_dalek_bits", "64")
        || (is("target_pointer_width", "64") && !is("curve25519_dalek_bits", "32"));
    let is_scalar = ["serial", "fiat"].iter().any(|name| is("curve25519_dalek_backend", name));
    let has_vectors = is("target_arch", "x86_64") && has_wide_limbs && !is_scalar;
    has_vectors && (is_nightly_compiler || cfg("nightly").is_some())
}

#[cfg(test)]
mod tests {
    use super::selects_ifma;

    /// On x86-64, unless `options` say otherwise.
    fn is_refused(is_nightly_compiler: bool, options: &[(&str, &str)]) -> bool {
        let target = [("target_arch", "x86_64"), ("target_pointer_width", "64")];
        selects_ifma(is_nightly_compiler, |name| {
            let mut all = options.iter().chain(&target);
            all.find(|(key, _)| *key == name).map(|(_, value)| value.to_string())
        })
    }

    #[test]
    fn a_build_is_refused_exactly_when_it_holds_the_ifma_backend() {
        let backend = |name| [("curve25519_dalek_backend", name)];
        assert!(is_refused(true, &[]));
        assert!(is_refused(false, &[("nightly", "")]));
        assert!(is_refused(true, &backend("simd")));
        assert!(is_refused(true, &backend("misspelt")));
        let narrow = ("target_pointer_width", "32");
        assert!(is_refused(true, &[narrow, ("curve25519_dalek_bits", "64")]));

        assert!(!is_refused(false, &[]));
        assert!(!is_refused(false, &backend("simd")));
        assert!(!is_refused(true, &backend("serial")));
        assert!(!is_refused(true, &backend("fiat")));
        assert!(!is_refused(true, &[("curve25519_dalek_bits", "32")]));
        assert!(!is_refused(true, &[narrow]));
        assert!(!is_refused(true, &[("target_arch", "aarch64")]));
    }
}
