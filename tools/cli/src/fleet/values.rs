//! The words of a fleet file that reach other programs.
//!
//! Each is held to letters, digits and `-._`, and never starts with `-`. So none can be taken for
//! an option by ssh, or for anything but itself by a shell, wherever it is put.

use std::fmt;
use std::net::IpAddr;

use caravan_protocol::DEFAULT_PORT;

/// Where ssh logs in.
#[derive(Clone, Debug, PartialEq)]
pub struct Login {
    /// Without one, ssh's own configuration decides.
    pub user: Option<String>,
    /// A host's name or address, or an alias from ssh's configuration.
    pub host: String,
    /// Without one, ssh's own configuration decides.
    pub port: Option<u16>,
}

impl Login {
    /// Reads `[USER@]HOST[:PORT]`.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let (user, place) = text.split_once('@').map_or((None, text), |(it, at)| (Some(it), at));
        let (host, port) = host_and_port(place)
            .ok_or("write [USER@]HOST[:PORT], and put ssh's options in its own configuration")?;
        Ok(Self { user: user.map(parse_user).transpose()?, host: host.into(), port })
    }
}

impl fmt::Display for Login {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let user = self.user.as_ref().map(|user| format!("{user}@")).unwrap_or_default();
        let port = self.port.map(|port| format!(":{port}")).unwrap_or_default();
        write!(f, "{user}{}{port}", self.host)
    }
}

/// Reads a rover's name.
pub fn parse_name(text: &str) -> Result<String, String> {
    plain(text, 63, "a name")
}

/// What a rover of this name is called as a machine. systemd would drop an underscore.
pub fn host_name(name: &str) -> String {
    name.replace(['_', '.'], "-")
}

/// Reads the name of an account.
pub fn parse_user(text: &str) -> Result<String, String> {
    plain(text, 32, "a user's name")
}

/// Reads an agent's address as `HOST:PORT`, with the default port if it has none.
pub fn parse_address(text: &str) -> Result<String, String> {
    let (host, port) = host_and_port(text)
        .ok_or("write a host's name or address, such as r1.local, 10.74.0.1 or 10.74.0.1:7410")?;
    let port = port.unwrap_or(DEFAULT_PORT);
    Ok(if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") })
}

/// Reads a country's two-letter code.
pub fn parse_country(text: &str) -> Result<String, String> {
    // Where the system has no list, any two letters pass.
    let countries = std::fs::read_to_string("/usr/share/zoneinfo/iso3166.tab").ok();
    let exists = |code: &str| {
        let is_listed = |list: &String| list.contains(&format!("\n{code}\t"));
        code.len() == 2
            && code.bytes().all(|it| it.is_ascii_uppercase())
            && countries.as_ref().is_none_or(is_listed)
    };
    match text.to_ascii_uppercase() {
        code if code == "UK" => Err("the United Kingdom's code is GB".into()),
        code if exists(&code) => Ok(code),
        _ => Err("write the country's two letters, such as US, DE or GB".into()),
    }
}

pub(super) fn plain(text: &str, longest: usize, what: &str) -> Result<String, String> {
    is_plain(text, longest).then(|| text.to_owned()).ok_or_else(|| {
        format!(
            "{what} starts with a letter or digit, and has up to {longest} of a-z, A-Z, 0-9 and -._"
        )
    })
}

fn is_plain(text: &str, longest: usize) -> bool {
    text.len() <= longest
        && text.starts_with(|first: char| first.is_ascii_alphanumeric())
        && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "-._".contains(letter))
}

fn host_and_port(text: &str) -> Option<(&str, Option<u16>)> {
    let (host, port) = split_port(text);
    // The resolver would read 10.74.1 as 10.74.0.1, and 010 as 8: a typo would call a stranger.
    let is_number = host.chars().all(|letter| letter.is_ascii_digit() || letter == '.');
    let is_host = match host.parse::<IpAddr>() {
        Ok(ip) => !ip.is_unspecified() && !ip.is_multicast(),
        Err(_) => is_plain(host, 253) && !is_number,
    };
    (is_host && port != Some(0)).then_some((host, port))
}

/// Takes the port, and an IPv6 address's brackets, off a host.
pub(super) fn split_port(text: &str) -> (&str, Option<u16>) {
    let split = text.rsplit_once(':').filter(|_| text.parse::<IpAddr>().is_err());
    let split = split.and_then(|(host, port)| Some((host, Some(port.parse().ok()?))));
    let (host, port) = split.unwrap_or((text, None));
    (host.strip_prefix('[').and_then(|host| host.strip_suffix(']')).unwrap_or(host), port)
}
