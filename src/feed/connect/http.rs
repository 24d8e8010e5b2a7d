//! The one HTTP exchange that comes before a tunnel or a websocket.
//!
//! The libraries that would do it drop what the user needs when it is refused: hyper-util's tunnel
//! keeps neither the status nor the body, and tungstenite only what came in the head's packet.

use std::io;
use std::time::Duration;

use reqwest::header::{CONTENT_LENGTH, DATE, HeaderMap, HeaderName, TRANSFER_ENCODING};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use super::Stream;
use crate::market::Timestamp;

const HEAD_LIMIT: usize = 64 << 10;
const MOST_HEADERS: usize = 128;
const BODY_LIMIT: usize = 64 << 10;
/// A server may keep the connection open after a body of unstated length.
const BODY_WAIT: Duration = Duration::from_secs(1);

pub(in crate::feed) struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// What has been read beyond the head.
    pub rest: Vec<u8>,
}

/// Sends `request` and reads the head of the reply.
pub(in crate::feed) async fn exchange(stream: &mut Stream, request: &[u8]) -> io::Result<Reply> {
    stream.write_all(request).await?;
    stream.flush().await?;
    let mut bytes = Vec::with_capacity(4 << 10);
    while bytes.len() < HEAD_LIMIT {
        if stream.read_buf(&mut bytes).await? == 0 {
            return Err(io::Error::other("it closed without an answer"));
        }
        if let Some(reply) = Reply::parse(&bytes)? {
            return Ok(reply);
        }
    }
    Err(io::Error::other("its answer has endless headers"))
}

impl Reply {
    /// `None` while the head is incomplete.
    fn parse(bytes: &[u8]) -> io::Result<Option<Self>> {
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut head = httparse::Response::new(&mut headers);
        let parsed = head.parse(bytes).map_err(|error| {
            io::Error::other(format!(
                "its answer is not HTTP ({error}); does it want TLS?"
            ))
        })?;
        let httparse::Status::Complete(length) = parsed else {
            return Ok(None);
        };
        let header = |header: &httparse::Header| {
            let name = HeaderName::try_from(header.name).ok()?;
            Some((name, header.value.try_into().ok()?))
        };
        Ok(Some(Self {
            status: head.code.unwrap_or_default(),
            headers: head.headers.iter().filter_map(header).collect(),
            rest: bytes[length..].to_vec(),
        }))
    }

    pub fn header(&self, name: HeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The server's time, rounded down to the second.
    pub fn date(&self) -> Option<Timestamp> {
        let date = jiff::fmt::rfc2822::parse(self.header(DATE)?).ok()?;
        Some(Timestamp::from_jiff(date.timestamp()))
    }

    /// As much of the body as comes soon.
    pub async fn body(mut self, stream: &mut Stream) -> String {
        let chunked = self.header(TRANSFER_ENCODING) == Some("chunked");
        let stated = self.header(CONTENT_LENGTH).and_then(|n| n.parse().ok());
        let length = stated.unwrap_or(BODY_LIMIT).min(BODY_LIMIT);
        let read = async {
            while self.rest.len() < length && !(chunked && self.rest.ends_with(b"0\r\n\r\n")) {
                if !matches!(stream.read_buf(&mut self.rest).await, Ok(1..)) {
                    break;
                }
            }
        };
        let _ = timeout(BODY_WAIT, read).await;
        if chunked {
            self.rest = join_chunks(&self.rest);
        }
        String::from_utf8_lossy(&self.rest).into_owned()
    }
}

fn join_chunks(mut chunks: &[u8]) -> Vec<u8> {
    let mut body = Vec::new();
    while let Ok(httparse::Status::Complete((start, size))) = httparse::parse_chunk_size(chunks) {
        let rest = &chunks[start..];
        let (chunk, rest) = rest.split_at(size.min(rest.len() as u64) as usize);
        body.extend_from_slice(chunk);
        chunks = rest.strip_prefix(b"\r\n").unwrap_or_default();
    }
    body
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The status and the body of an answer that comes a few bytes at a time.
    async fn read(answer: &'static str, then_close: bool) -> io::Result<(u16, String)> {
        let (ours, mut theirs) = tokio::io::duplex(7);
        tokio::spawn(async move {
            let _ = theirs.write_all(answer.as_bytes()).await;
            if !then_close {
                std::future::pending::<()>().await;
            }
        });
        let mut stream: Stream = Box::new(ours);
        let reply = exchange(&mut stream, b"").await?;
        Ok((reply.status, reply.body(&mut stream).await))
    }

    #[tokio::test]
    async fn a_body_is_read_however_it_is_framed_and_split() {
        for answer in [
            "HTTP/1.1 451 No\r\nContent-Length: 13\r\n\r\nnot from here",
            "HTTP/1.1 451 No\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nnot \r\n9\r\nfrom here\r\n0\r\n\r\n",
            "HTTP/1.1 451 No\r\nTransfer-Encoding: chunked\r\n\r\nffffffffffffffff\r\nnot from here",
            "HTTP/1.0 451 No\r\n\r\nnot from here",
        ] {
            for then_close in [true, false] {
                let found = read(answer, then_close).await.unwrap();
                assert_eq!(found, (451, "not from here".into()), "{answer}");
            }
        }
    }

    #[tokio::test]
    async fn what_is_no_answer_is_named() {
        for (answer, cause) in [("", "closed without"), ("SSH-2.0\r\n", "not HTTP")] {
            let error = read(answer, true).await.unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
