//! Serves the page. It only ever reads from the fleet.

mod guard;
mod query;

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use self::guard::{RequestError, Secret};
use self::query::QueryString;
use crate::page;
use crate::watch::Poller;

/// Past this many the oldest is closed, so that idle connections can't keep a browser out.
const MAX_CONNECTIONS: usize = 64;
/// Room for two of the longest names in hex, and a browser's headers.
const MAX_REQUEST: usize = 32 << 10;
/// How long a connection may take to send a request, or sit idle.
const TIMEOUT: Duration = Duration::from_secs(15);

const HTML: &str = "text/html; charset=utf-8";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = concat!(
    include_str!("../../assets/base.css"),
    include_str!("../../assets/cards.css"),
    include_str!("../../assets/tables.css"),
    include_str!("../../assets/map.css"),
    include_str!("../../assets/narrow.css"),
);
const ASSETS: [(&str, &str, &str); 6] = [
    ("/main.js", SCRIPT, include_str!("../../assets/main.js")),
    ("/files.js", SCRIPT, include_str!("../../assets/files.js")),
    ("/line.js", SCRIPT, include_str!("../../assets/line.js")),
    ("/morph.js", SCRIPT, include_str!("../../assets/morph.js")),
    ("/page.css", "text/css; charset=utf-8", STYLE),
    ("/icon.svg", "image/svg+xml", include_str!("../../assets/icon.svg")),
];

/// One address, with a secret of its own.
pub struct Server {
    listener: TcpListener,
    secret: Secret,
    link: String,
}

impl Server {
    pub async fn bind(address: SocketAddr) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let (text, secret) = Secret::generate()?;
        // A browser sends the part after `#` to no server, and puts it in no referrer.
        let link = format!("http://{}/#{text}", listener.local_addr()?);
        Ok(Self { listener, secret, link })
    }

    pub fn link(&self) -> &str {
        &self.link
    }

    /// Never returns.
    pub async fn run(&self, watch: &Arc<Poller>) {
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(TIMEOUT).max_buf_size(MAX_REQUEST);
        let mut connections: VecDeque<JoinHandle<_>> = VecDeque::new();
        loop {
            let Ok((stream, _)) = self.listener.accept().await else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            connections.retain(|task| !task.is_finished());
            if connections.len() == MAX_CONNECTIONS {
                connections.pop_front().iter().for_each(JoinHandle::abort);
            }
            let (watch, secret) = (watch.clone(), self.secret);
            let service = service_fn(move |request| respond(watch.clone(), secret, request));
            connections
                .push_back(tokio::spawn(http.serve_connection(TokioIo::new(stream), service)));
            // Otherwise a burst could push a browser out before its request had a turn.
            tokio::task::yield_now().await;
        }
    }
}

async fn respond(
    watch: Arc<Poller>,
    secret: Secret,
    request: Request<Incoming>,
) -> Result<Response<String>, Infallible> {
    let mut response = route(&watch, secret, &request).await.unwrap_or_else(|refusal| {
        reply(refusal.status(), "text/plain; charset=utf-8", format!("{refusal}\n"))
    });
    guard::confine(response.headers_mut());
    Ok(response)
}

async fn route(
    watch: &Poller,
    secret: Secret,
    request: &Request<Incoming>,
) -> Result<Response<String>, RequestError> {
    guard::check_request(request)?;
    // The empty page and its assets are the same for every fleet, and need no secret.
    let path = request.uri().path();
    if path == "/" {
        return Ok(reply(StatusCode::OK, HTML, page::shell().0));
    } else if let Some((_, kind, text)) = ASSETS.into_iter().find(|asset| asset.0 == path) {
        return Ok(reply(StatusCode::OK, kind, text.to_owned()));
    } else if !matches!(path, "/fleet" | "/files") {
        return Err(RequestError::NotFound);
    }

    guard::check_reader(request.headers(), secret)?;
    let query = QueryString::new(request.uri().query().unwrap_or_default());
    if path == "/fleet" {
        let (seen, view) = (query.number("seen")?, query.view()?);
        let round = watch.round(seen).await;
        return Ok(reply(StatusCode::OK, HTML, page::fleet(&round, &view).0));
    }
    let search = query.search()?;
    Ok(match watch.search(&search).await {
        Ok(found) => reply(StatusCode::OK, HTML, page::files(&search, &found, &watch.latest()).0),
        Err(error) => reply(StatusCode::BAD_GATEWAY, HTML, page::no_files(&error).0),
    })
}

fn reply(status: StatusCode, kind: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
