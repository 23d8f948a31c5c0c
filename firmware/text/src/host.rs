//! The guard against DNS rebinding, for pages and metrics that are served on loopback.

use std::net::IpAddr;

/// Whether a `Host` header names this machine in a way that no web site can.
///
/// A site may point its own name at a local address, and its pages may then read whatever is
/// served there. Their requests still carry that name.
pub fn is_localhost_or_ip(host: &str) -> bool {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    name.eq_ignore_ascii_case("localhost")
        || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
}

#[test]
fn only_localhost_and_addresses_pass() {
    for host in ["localhost", "LocalHost:80", "127.0.0.1:7412", "[::1]", "[::1]:7412"] {
        assert!(is_localhost_or_ip(host), "{host}");
    }
    for host in ["", "site.example:80", "localhost.site.example", "127.0.0.1.example:80"] {
        assert!(!is_localhost_or_ip(host), "{host}");
    }
}
