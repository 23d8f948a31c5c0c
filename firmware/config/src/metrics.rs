//! The agent's flag for metrics.

use std::net::{Ipv4Addr, SocketAddr};

use caravan_text::parse_address;

const DEFAULT_PORT: u16 = 7412;

#[derive(Clone, Debug, Default, clap::Args)]
#[group(skip)]
pub struct Flags {
    /// Serve Prometheus metrics on 127.0.0.1:7412, on another loopback PORT, or to anyone who can reach IP:PORT [default: off]
    #[arg(
        long,
        value_name = "[IP:]PORT",
        num_args = 0..=1,
        default_missing_value = "true",
        value_parser = parse_serving
    )]
    metrics: Option<Serving>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Serving {
    Off,
    At(SocketAddr),
}

impl Flags {
    /// Where to serve them: by these flags, or by the config file's if none was given.
    pub fn address(self, file: Self) -> Option<SocketAddr> {
        match self.metrics.or(file.metrics)? {
            Serving::At(address) => Some(address),
            Serving::Off => None,
        }
    }
}

fn parse_serving(text: &str) -> Result<Serving, String> {
    let text = text.trim().to_ascii_lowercase();
    let on_loopback = |port: u16| (Ipv4Addr::LOCALHOST, port).into();
    match text.as_str() {
        "false" | "off" | "no" => return Ok(Serving::Off),
        "true" | "on" | "yes" | "localhost" => return Ok(Serving::At(on_loopback(DEFAULT_PORT))),
        _ => {}
    }
    // A bare `:PORT` means every interface to some programs, but here that must be spelt out.
    let port = text.trim_start_matches("localhost").trim_start_matches(':');
    let address = parse_address(&text, DEFAULT_PORT).or_else(|| port.parse().ok().map(on_loopback));
    address.map(Serving::At).ok_or_else(|| {
        "expected true, false, a port, or an IP address and a port, such as 10.0.0.2:7412".into()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_spelt_out_address_leaves_loopback() {
        for (text, address) in [
            ("true", "127.0.0.1:7412"),
            (" On", "127.0.0.1:7412"),
            ("9100", "127.0.0.1:9100"),
            (":9100", "127.0.0.1:9100"),
            ("LOCALHOST:9100", "127.0.0.1:9100"),
            ("::1", "[::1]:7412"),
            ("10.0.0.2", "10.0.0.2:7412"),
            ("0.0.0.0:9100", "0.0.0.0:9100"),
        ] {
            assert_eq!(parse_serving(text), Ok(Serving::At(address.parse().unwrap())), "{text}");
        }
        assert_eq!(parse_serving("False"), Ok(Serving::Off));
        for text in ["", "70000", "rover.local:9100", "10.0.0.2:"] {
            assert!(parse_serving(text).is_err(), "{text}");
        }
    }
}
