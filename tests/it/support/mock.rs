//! Websocket servers, HTTP servers and proxies on loopback that a test scripts with a closure.
//!
//! Each connection gets a thread of its own. A server stops accepting when it is dropped.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use rustls::pki_types::PrivateKeyDer;
use tokio_tungstenite::tungstenite::handshake::server::{Callback, ErrorResponse};
use tokio_tungstenite::tungstenite::{self, Message, WebSocket, http};

/// No connection outlives this much silence, even if its test forgets it.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn now_millis() -> i64 {
    SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_millis() as i64
}

/// A frame of the `json` venue.
pub fn json_trade(symbol: &str, price: f64, millis: i64) -> String {
    serde_json::json!({ "symbol": symbol, "price": price, "size": 1, "time": millis }).to_string()
}

/// A frame of the `binance` venue.
pub fn binance_trade(symbol: &str, id: u64, price: f64, millis: i64) -> String {
    format!(
        r#"{{"e":"trade","E":{millis},"s":"{symbol}","t":{id},"p":"{price:.8}","q":"0.5","T":{millis},"m":true,"M":true}}"#
    )
}

/// An HTTP request or a websocket handshake.
#[derive(Debug, Clone)]
pub struct Request {
    /// How many came before it.
    pub number: usize,
    pub arrived: Instant,
    /// The path and the query, exactly as they were sent.
    pub target: String,
    pub path: String,
    pub query: BTreeMap<String, String>,
    /// With names in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

pub struct Reply {
    pub status: u16,
    pub headers: Vec<(&'static str, String)>,
    pub body: String,
}

impl Reply {
    pub fn new(status: u16, body: impl ToString) -> Self {
        Self {
            status,
            headers: Vec::new(),
            body: body.to_string(),
        }
    }

    pub fn retry_after(mut self, seconds: u64) -> Self {
        self.headers.push(("Retry-After", seconds.to_string()));
        self
    }
}

#[derive(Clone, Default)]
struct Log(Arc<Mutex<Vec<Request>>>);

impl Log {
    fn add(&self, target: &str, headers: BTreeMap<String, String>, body: String) -> Request {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let mut requests = self.0.lock().unwrap();
        let request = Request {
            number: requests.len(),
            arrived: Instant::now(),
            target: target.into(),
            path: path.into(),
            query: url::form_urlencoded::parse(query.as_bytes())
                .into_owned()
                .collect(),
            headers,
            body,
        };
        requests.push(request.clone());
        request
    }
}

pub struct Server {
    scheme: &'static str,
    address: SocketAddr,
    log: Log,
    stopped: Arc<AtomicBool>,
}

impl Server {
    /// Answers each HTTP request with what `answer` returns.
    pub fn http(answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::listen("http", move |mut stream, log| {
            drop(serve_http(&mut stream, log, &answer))
        })
    }

    /// As [`Self::http`]. After answering 200 to a `CONNECT`, it joins the caller to `venue`,
    /// whichever host was asked for.
    pub fn proxy(venue: &Self, answer: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        let venue = venue.address;
        Self::listen("http", move |stream, log| {
            let socket = stream.try_clone().unwrap();
            drop(serve_proxy(Box::new(stream), &socket, venue, log, &answer))
        })
    }

    /// A proxy that is itself reached over TLS and refuses nobody, and its certificate in PEM.
    pub fn secure_proxy(venue: &Self) -> (Self, String) {
        let (venue, (secure, certificate)) = (venue.address, tls());
        let server = Self::listen("https", move |stream, log| {
            let (socket, answer) = (stream.try_clone().unwrap(), |_: &_| Reply::new(200, ""));
            drop(serve_proxy(secure(stream), &socket, venue, log, &answer))
        });
        (server, certificate)
    }

    /// Runs `script` on each websocket connection, which is closed when the script returns.
    pub fn websocket(script: impl Fn(&mut Client) + Send + Sync + 'static) -> Self {
        Self::listen("ws", move |stream, log| {
            serve_websocket(Box::new(stream), log, &script)
        })
    }

    /// As [`Self::websocket`], but [`Client::receive`] also gives `None` after a `pause` of silence.
    pub fn impatient_websocket(
        pause: Duration,
        script: impl Fn(&mut Client) + Send + Sync + 'static,
    ) -> Self {
        Self::listen("ws", move |stream, log| {
            let socket = stream.try_clone().unwrap();
            serve_websocket(Box::new(stream), log, &|client: &mut Client| {
                let _ = socket.set_read_timeout(Some(pause));
                script(client);
            })
        })
    }

    /// As [`Self::websocket`], over TLS. Also returns the certificate in PEM, for `SSL_CERT_FILE`.
    pub fn secure_websocket(
        script: impl Fn(&mut Client) + Send + Sync + 'static,
    ) -> (Self, String) {
        let (secure, certificate) = tls();
        let server = Self::listen("wss", move |stream, log| {
            serve_websocket(secure(stream), log, &script)
        });
        (server, certificate)
    }

    /// Sends `frames` on the first connection, and keeps every connection open.
    pub fn playing(frames: Vec<String>) -> Self {
        Self::websocket(move |client| {
            if client.request.number == 0 {
                client.send_all(&frames);
            }
            client.hold();
        })
    }

    fn listen(
        scheme: &'static str,
        serve: impl Fn(TcpStream, &Log) + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let server = Self {
            scheme,
            address,
            log: Log::default(),
            stopped: Arc::default(),
        };
        let (log, stopped, serve) = (
            server.log.clone(),
            Arc::clone(&server.stopped),
            Arc::new(serve),
        );
        thread::spawn(move || {
            let streams = listener
                .incoming()
                .take_while(|_| !stopped.load(Ordering::SeqCst));
            for stream in streams.flatten() {
                let _ = stream.set_nodelay(true);
                let _ = stream.set_read_timeout(Some(PATIENCE));
                let (log, serve) = (log.clone(), Arc::clone(&serve));
                thread::spawn(move || serve(stream, &log));
            }
        });
        server
    }

    pub fn url(&self) -> String {
        format!("{}://{}", self.scheme, self.address)
    }

    /// Such as `127.0.0.1:4000`.
    pub fn host(&self) -> String {
        self.address.to_string()
    }

    /// The requests, or the websocket handshakes, so far.
    pub fn requests(&self) -> Vec<Request> {
        self.log.0.lock().unwrap().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        // Wakes the accepting thread.
        let _ = TcpStream::connect(self.address);
    }
}

/// What puts a connection within TLS, and its new certificate in PEM.
fn tls() -> (impl Fn(TcpStream) -> Box<dyn Duplex>, String) {
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let key = PrivateKeyDer::Pkcs8(issued.signing_key.serialize_der().into());
    #[expect(deprecated, reason = "it is the provider that volmon is built with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let versions =
        rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = versions.unwrap().with_no_client_auth();
    let config = builder.with_single_cert(vec![issued.cert.der().clone()], key);
    let config = Arc::new(config.unwrap());
    let secure = move |stream| -> Box<dyn Duplex> {
        let tls = rustls::ServerConnection::new(Arc::clone(&config)).unwrap();
        Box::new(rustls::StreamOwned::new(tls, stream))
    };
    (secure, issued.cert.pem())
}

/// `socket` is what `caller` runs on.
fn serve_proxy(
    mut caller: Box<dyn Duplex>,
    socket: &TcpStream,
    venue: SocketAddr,
    log: &Log,
    answer: &impl Fn(&Request) -> Reply,
) -> io::Result<()> {
    let (request, status) = serve_http(&mut caller, log, answer)?;
    let is_connect = !request.path.contains('/');
    if !is_connect || status != 200 {
        return Ok(());
    }
    let mut venue = TcpStream::connect(venue)?;
    // A TLS stream cannot be shared between two threads, so one looks at each side in turn.
    for side in [socket, &venue] {
        side.set_read_timeout(Some(Duration::from_millis(5)))?;
    }
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        pass_on(&mut caller, &mut venue)?;
        pass_on(&mut venue, &mut caller)?;
    }
    Ok(())
}

/// Copies what is ready. It fails once either side has closed.
fn pass_on(from: &mut impl Read, to: &mut impl Write) -> io::Result<()> {
    let mut buffer = [0; 16 << 10];
    match from.read(&mut buffer) {
        Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
        Ok(length) => to.write_all(&buffer[..length]).and_then(|()| to.flush()),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(()),
        Err(error) => Err(error),
    }
}

/// Answers one request, and returns it with the status of the answer.
fn serve_http(
    stream: &mut impl Duplex,
    log: &Log,
    answer: &impl Fn(&Request) -> Reply,
) -> io::Result<(Request, u16)> {
    let mut reader = BufReader::new(&mut *stream);
    let mut lines = reader
        .by_ref()
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty());
    let first = lines.next().ok_or(io::ErrorKind::UnexpectedEof)?;
    let header = |line: String| {
        line.split_once(':')
            .map(|(n, v)| (n.to_lowercase(), v.trim().to_owned()))
    };
    let headers: BTreeMap<_, _> = lines.filter_map(header).collect();
    let length = headers
        .get("content-length")
        .map_or(0, |length| length.parse().unwrap());
    let body = io::read_to_string(reader.take(length))?;
    let request = log.add(first.split(' ').nth(1).unwrap_or("/"), headers, body);
    let reply = answer(&request);
    let extra: String = reply
        .headers
        .iter()
        .map(|(name, value)| format!("{name}: {value}\r\n"))
        .collect();
    let (status, length, body) = (reply.status, reply.body.len(), reply.body);
    let head = format!("HTTP/1.1 {status} Mock\r\nContent-Length: {length}\r\nConnection: close");
    stream.write_all(format!("{head}\r\n{extra}\r\n{body}").as_bytes())?;
    stream.flush().map(|()| (request, status))
}

trait Duplex: Read + Write {}

impl<T: Read + Write> Duplex for T {}

struct Note<'a>(&'a Log, &'a mut Option<Request>);

impl Callback for Note<'_> {
    fn on_request(
        self,
        request: &http::Request<()>,
        reply: http::Response<()>,
    ) -> Result<http::Response<()>, ErrorResponse> {
        let headers = request
            .headers()
            .iter()
            .map(|(n, v)| (n.to_string(), v.to_str().unwrap().into()));
        *self.1 = Some(
            self.0
                .add(&request.uri().to_string(), headers.collect(), String::new()),
        );
        Ok(reply)
    }
}

fn serve_websocket(stream: Box<dyn Duplex>, log: &Log, script: &impl Fn(&mut Client)) {
    let mut request = None;
    let Ok(socket) = tungstenite::accept_hdr(stream, Note(log, &mut request)) else {
        return;
    };
    let mut client = Client {
        socket,
        request: request.unwrap(),
    };
    script(&mut client);
    let _ = client.socket.close(None);
    // Closing with unread input would reset the connection, and lose what is still on its way.
    client.hold();
}

/// The server's end of one websocket connection.
pub struct Client {
    socket: WebSocket<Box<dyn Duplex>>,
    pub request: Request,
}

impl Client {
    /// Returns false once the connection is gone.
    pub fn send(&mut self, frame: impl Into<Message>) -> bool {
        self.socket.send(frame.into()).is_ok()
    }

    pub fn send_all(&mut self, frames: impl IntoIterator<Item = impl AsRef<str>>) -> bool {
        let mut frames = frames
            .into_iter()
            .map(|frame| Message::text(frame.as_ref()));
        frames.all(|frame| self.socket.write(frame).is_ok()) && self.socket.flush().is_ok()
    }

    /// The next text frame, or `None` once the connection is gone. It answers pings meanwhile.
    pub fn receive(&mut self) -> Option<String> {
        loop {
            if let Message::Text(text) = self.socket.read().ok()? {
                return Some(text.to_string());
            }
        }
    }

    /// Keeps the connection open, answering pings, until the other side closes it.
    pub fn hold(&mut self) {
        while self.receive().is_some() {}
    }
}
