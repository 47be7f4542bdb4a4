//! Slow work that comes before a node runs, on tokio's blocking threads.

use crate::StartError;

/// Runs `work` off the caller's thread. A panic in it is [`StartError::Panicked`], and a runtime
/// that is missing or shutting down is [`StartError::NoSystem`].
pub async fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StartError> + Send + 'static,
) -> Result<T, StartError> {
    let runtime = tokio::runtime::Handle::try_current().map_err(|_| StartError::NoSystem)?;
    runtime.spawn_blocking(work).await.unwrap_or_else(|error| {
        let panic = error.try_into_panic().map_err(|_| StartError::NoSystem)?;
        let formatted = panic.downcast_ref::<String>().map(String::as_str);
        let message = formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(StartError::Panicked(message.to_owned()))
    })
}
