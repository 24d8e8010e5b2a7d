//! A runtime for the commands that make a few requests and end.

use super::failure::Failure;

pub(super) fn block_on<T>(requests: impl Future<Output = T>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    Ok(runtime.map_err(Failure::failed)?.block_on(requests))
}
