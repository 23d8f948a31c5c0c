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
use crate::Agent;
use crate::service::overview::glance;

/// Past this many the oldest is closed, so that idle connections can't keep a scrape out.
const MAX_CONNECTIONS: usize = 8;
const MAX_REQUEST: usize = 8 << 10;
/// The longest life of a connection, and Prometheus's own default timeout.
const PATIENCE: Duration = Duration::from_secs(10);
/// The rest after each connection, which keeps a flood from taking the agent's one thread.
const PACE: Duration = Duration::from_millis(50);

/// A status line's code and words, and what to tell the caller.
type Refusal = (&'static str, &'static str);

pub async fn serve(agent: Arc<Agent>, listener: TcpListener, is_loopback: bool) {
    let mut connections: VecDeque<JoinHandle<_>> = VecDeque::new();
    loop {
        if let Ok((stream, _)) = listener.accept().await {
            connections.retain(|task| !task.is_finished());
            if connections.len() == MAX_CONNECTIONS
                && let Some(oldest) = connections.pop_front()
            {
                oldest.abort();
            }
            let answer = timeout(PATIENCE, answer(agent.clone(), stream, is_loopback));
            connections.push_back(tokio::spawn(answer));
        }
        tokio::time::sleep(PACE).await;
    }
}

async fn answer(agent: Arc<Agent>, mut stream: TcpStream, is_loopback: bool) -> io::Result<()> {
    let mut head = Vec::new();
    let verdict = loop {
        if head.ends_with(b"\n\n") || head.windows(4).any(|end| end == b"\r\n\r\n") {
            break check(&String::from_utf8_lossy(&head), is_loopback);
        }
        let room = (MAX_REQUEST - head.len()) as u64;
        if room == 0 {
            break Err(("431 Request Header Fields Too Large", "a request has at most 8 KiB"));
        } else if (&mut stream).take(room).read_buf(&mut head).await? == 0 {
            return Ok(());
        }
    };
    let (status, body) = match verdict {
        Ok(()) => ("200 OK", exposition::write(&glance(&agent, true).await)),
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

fn check(head: &str, is_loopback: bool) -> Result<(), Refusal> {
    let mut lines = head.lines();
    let request: Vec<_> = lines.next().unwrap_or_default().split(' ').collect();
    let mut hosts = lines
        .filter_map(|line| line.split_once(':'))
        .filter_map(|(name, value)| name.eq_ignore_ascii_case("host").then_some(value.trim()));
    match request[..] {
        _ if is_loopback && !hosts.all(caravan_text::is_localhost_or_ip) => {
            Err(("403 Forbidden", "ask for localhost or an IP address, not for another name"))
        }
        ["GET", path, "HTTP/1.0" | "HTTP/1.1"] if path.split('?').next() == Some("/metrics") => {
            Ok(())
        }
        ["GET", _, "HTTP/1.0" | "HTTP/1.1"] => Err(("404 Not Found", "ask for /metrics")),
        [_, _, "HTTP/1.0" | "HTTP/1.1"] => Err(("405 Method Not Allowed", "use GET")),
        _ => Err(("400 Bad Request", "this is not an HTTP/1 request")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_welcome_where_the_metrics_were_put_on_the_network() {
        let request = "GET /metrics?a=b HTTP/1.1\r\nhost: r1.local:7412\r\n\r\n";
        assert_eq!(check(request, false), Ok(()));
        assert_eq!(check(request, true).unwrap_err().0, "403 Forbidden");
    }
}
