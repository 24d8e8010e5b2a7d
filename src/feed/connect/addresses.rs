//! Connecting to whichever of a name's addresses answers.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use tokio::net::TcpStream;
use tokio::time::timeout;

/// How long an address has to itself before the next is tried beside it, as in RFC 8305.
const HEAD_START: Duration = Duration::from_millis(250);

/// An address that drops packets costs only its head start. One that accepts the connection and
/// then fails would win every race, so each of the earlier `failures` puts another address first.
pub(super) async fn connect(
    mut addresses: Vec<SocketAddr>,
    failures: usize,
) -> io::Result<TcpStream> {
    let first = failures.checked_rem(addresses.len()).unwrap_or(0);
    addresses.rotate_left(first);
    let (mut untried, mut attempts) = (addresses.into_iter(), FuturesUnordered::new());
    let mut failure = None;
    loop {
        attempts.extend(untried.next().map(TcpStream::connect));
        match timeout(HEAD_START, attempts.next()).await {
            Ok(Some(Ok(stream))) => return stream.set_nodelay(true).map(|()| stream),
            Ok(Some(Err(error))) => {
                // A machine without IPv6 cannot reach half the addresses, which explains nothing.
                if failure.is_none() || error.kind() != io::ErrorKind::NetworkUnreachable {
                    failure = Some(error);
                }
            }
            Ok(None) => return Err(failure.unwrap_or(io::Error::other("it has no address"))),
            Err(_still_waiting) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::{TcpListener, TcpSocket};

    use super::*;

    const PATIENCE: Duration = Duration::from_secs(30);

    async fn listener() -> (TcpListener, SocketAddr) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        (listener, address)
    }

    /// A listener whose queue is full, so that the kernel drops the packets of further callers.
    async fn black_hole() -> (impl Sized, SocketAddr) {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let listener = socket.listen(1).unwrap();
        let (address, mut queued) = (listener.local_addr().unwrap(), Vec::new());
        while let Ok(stream) = timeout(HEAD_START * 2, TcpStream::connect(address)).await {
            queued.push(stream.unwrap());
        }
        ((listener, queued), address)
    }

    async fn reached(addresses: &[SocketAddr], failures: usize) -> io::Result<SocketAddr> {
        let connecting = timeout(PATIENCE, connect(addresses.to_vec(), failures));
        connecting.await.unwrap()?.peer_addr()
    }

    #[tokio::test]
    async fn addresses_that_drop_packets_or_refuse_are_passed_over() {
        let ((_hole, dropping), (_listener, sound)) = (black_hole().await, listener().await);
        // A port that is bound and not listening refuses.
        let bound = TcpSocket::new_v4().unwrap();
        bound.bind(([127, 0, 0, 1], 0).into()).unwrap();
        let refusing = bound.local_addr().unwrap();
        let all = [dropping, refusing, dropping, sound];
        assert_eq!(reached(&all, 0).await.unwrap(), sound);
        let error = reached(&[refusing], 0).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ConnectionRefused);
        assert!(reached(&[], 3).await.is_err());
    }

    #[tokio::test]
    async fn each_failure_puts_another_address_first() {
        let ((_one, first), (_other, second)) = (listener().await, listener().await);
        for (failures, expected) in [first, second, first].into_iter().enumerate() {
            assert_eq!(reached(&[first, second], failures).await.unwrap(), expected);
        }
    }

    #[tokio::test]
    async fn the_http_client_too_passes_over_an_address_that_drops_packets() {
        let ((_hole, dropping), (listener, sound)) = (black_hole().await, listener().await);
        let router = axum::Router::new().fallback(async || "here");
        tokio::spawn(axum::serve(listener, router).into_future());
        let builder = crate::tls::http_client_builder().no_proxy();
        let builder = builder.resolve_to_addrs("localhost", &[dropping, sound]);
        let reply = builder.build().unwrap().get("http://localhost/").send();
        assert_eq!(reply.await.unwrap().remote_addr(), Some(sound));
    }
}
