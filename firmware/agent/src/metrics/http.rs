//! As much HTTP as a scrape needs: one `GET` on each connection.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinHandle;
use tokio::time::timeout;

use super::exposition;
use crate::status::Reporter;

/// Past this many the oldest is closed, so that idle connections can't keep a scrape out.
const MAX_CONNECTIONS: usize = 8;
const MAX_REQUEST: usize = 8 << 10;
/// The longest life of a connection, and Prometheus's own default timeout.
const PATIENCE: Duration = Duration::from_secs(10);
/// The rest after each connection, which keeps a flood from taking the agent's one thread.
const PACE: Duration = Duration::from_millis(50);

/// A status line's code and words, and what to tell the caller.
type Refusal = (&'static str, &'static str);

const TOO_LARGE: Refusal =
    ("431 Request Header Fields Too Large", "a request has at most 8 KiB, in 100 headers");

pub async fn serve(reporter: Arc<Reporter>, listener: TcpListener, is_loopback: bool) {
    let mut connections: VecDeque<JoinHandle<_>> = VecDeque::new();
    loop {
        if let Ok((stream, _)) = listener.accept().await {
            connections.retain(|task| !task.is_finished());
            if connections.len() == MAX_CONNECTIONS
                && let Some(oldest) = connections.pop_front()
            {
                oldest.abort();
            }
            let answer = timeout(PATIENCE, answer(reporter.clone(), stream, is_loopback));
            connections.push_back(tokio::spawn(answer));
        }
        tokio::time::sleep(PACE).await;
    }
}

async fn answer(
    reporter: Arc<Reporter>,
    mut stream: TcpStream,
    is_loopback: bool,
) -> io::Result<()> {
    let mut head = Vec::new();
    let verdict = loop {
        if let Some(verdict) = check(&head, is_loopback) {
            break verdict;
        }
        let room = (MAX_REQUEST - head.len()) as u64;
        if room == 0 {
            break Err(TOO_LARGE);
        } else if (&mut stream).take(room).read_buf(&mut head).await? == 0 {
            return Ok(());
        }
    };
    let (status, body) = match verdict {
        Ok(()) => ("200 OK", exposition::write(&reporter.snapshot(true).await)),
        Err((status, why)) => (status, format!("{why}\n")),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET\r\nX-Content-Type-Options: nosniff\r\n\
         Connection: close\r\n\r\n",
        body.len()
    );
    stream.write_all((head + &body).as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with bytes unread would reset the connection, and could lose the answer.
    tokio::io::copy(&mut stream.take(8 * MAX_REQUEST as u64), &mut tokio::io::sink()).await?;
    Ok(())
}

/// `None` until all of the request's head has come.
fn check(head: &[u8], is_loopback: bool) -> Option<Result<(), Refusal>> {
    let mut headers = [httparse::EMPTY_HEADER; 100];
    let mut request = httparse::Request::new(&mut headers);
    let is_local = |header: &httparse::Header| {
        !header.name.eq_ignore_ascii_case("host")
            || str::from_utf8(header.value).is_ok_and(caravan_text::is_localhost_or_ip)
    };
    Some(match request.parse(head) {
        Ok(httparse::Status::Partial) => return None,
        Err(httparse::Error::TooManyHeaders) => Err(TOO_LARGE),
        Err(_) => Err(("400 Bad Request", "this is not an HTTP/1 request")),
        _ if is_loopback && !request.headers.iter().all(is_local) => {
            Err(("403 Forbidden", "ask for localhost or an IP address, not for another name"))
        }
        _ if request.method != Some("GET") => Err(("405 Method Not Allowed", "use GET")),
        _ if request.path?.split('?').next() == Some("/metrics") => Ok(()),
        _ => Err(("404 Not Found", "ask for /metrics")),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_welcome_where_the_metrics_were_put_on_the_network() {
        let request = b"GET /metrics?a=b HTTP/1.1\r\nhost: r1.local:7412\r\n\r\n";
        assert_eq!(check(request, false), Some(Ok(())));
        assert_eq!(check(request, true).unwrap().unwrap_err().0, "403 Forbidden");
    }
}
