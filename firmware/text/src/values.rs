//! Parsers for the values of flags. Their errors follow clap's naming of the flag and the value.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

/// The port for heartbeats and connections, unless `--listen` says otherwise.
pub const DEFAULT_PORT: u16 = 7410;
/// The longest name of a rover or a group, in bytes.
pub const MAX_NAME: usize = 64;

/// Reads a size such as `500MiB`, `2 GB` or `4096`.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let size = text.trim().parse::<bytesize::ByteSize>();
    size.map(|size| size.as_u64())
        .map_err(|_| "a size is a number and a unit, such as 500MiB or 2GB".into())
}

/// Reads the name of a rover or a group.
pub fn parse_name(text: &str) -> Result<String, String> {
    let name = text.trim();
    let is_plain = !name.contains(|letter: char| letter.is_control() || letter == '/');
    if is_plain && name.len() <= MAX_NAME && !matches!(name, "" | "." | "..") {
        Ok(name.to_owned())
    } else {
        Err(format!("a name has 1 to {MAX_NAME} bytes, with no / and no control characters"))
    }
}

/// Reads `IP:PORT`, or a bare `IP`.
pub fn parse_address(text: &str, default_port: u16) -> Option<SocketAddr> {
    let text = text.trim();
    text.parse().or_else(|_| text.parse().map(|ip: IpAddr| (ip, default_port).into())).ok()
}

/// Reads an address to listen on, with the default port if it has none.
pub fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    parse_address(text, DEFAULT_PORT)
        .ok_or_else(|| "expected an IP address and a port, such as 0.0.0.0:7410".into())
}

/// Reads an agent's address as `HOST:PORT`, with the default port if it has none.
pub fn parse_peer(text: &str) -> Result<String, String> {
    let text = text.trim();
    let is_host = |host: &str| {
        !host.is_empty()
            && host.chars().all(|letter| letter.is_alphanumeric() || "-._".contains(letter))
    };
    match (parse_listen(text), text.split_once(':')) {
        (Ok(address), _) => Ok(address.to_string()),
        (_, None) if is_host(text) => Ok(format!("{text}:{DEFAULT_PORT}")),
        (_, Some((host, port))) if is_host(host) && port.parse::<u16>().is_ok() => {
            Ok(text.to_owned())
        }
        _ => Err("expected a host and a port, such as 10.0.0.2:7410".into()),
    }
}

/// Reads a positive number of seconds.
pub fn parse_seconds(text: &str) -> Result<Duration, String> {
    let seconds =
        text.trim().parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .filter(|span| !span.is_zero())
        .ok_or_else(|| "expected a number of seconds above 0".into())
}
