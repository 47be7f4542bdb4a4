//! The allocator's setting for a process that runs a node.

/// glibc gives threads up to eight heaps for each core, and each keeps the room of the largest updates
/// that passed through it. Fewer heaps nearly halve a busy node's memory.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn share_heaps() {
    if std::env::var_os("MALLOC_ARENA_MAX").is_none() {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let heaps = cores.div_ceil(2).min(8) as libc::c_int;
        // SAFETY: it takes two integers, and no other thread has started.
        #[allow(unsafe_code, reason = "no crate wraps this call")]
        unsafe {
            libc::mallopt(libc::M_ARENA_MAX, heaps);
        }
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn share_heaps() {}
