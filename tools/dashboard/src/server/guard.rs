//! Keeps out other sites in the user's browser, and other users of the machine.
//!
//! The secret travels in a header that the page's script adds. It is no cookie, because a browser
//! sends a host's cookies to all its ports, whoever listens there.

use std::io;

use caravan_text::is_localhost_or_ip;
use hyper::header::{AUTHORIZATION, HOST, HeaderValue, ORIGIN};
use hyper::{HeaderMap, Method, Request, StatusCode};

/// The page may use its own files and nothing else, and no text can become a script in it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// The hash of a link's secret. Hashes compare in constant time.
#[derive(Clone, Copy, PartialEq)]
pub struct Secret(blake3::Hash);

/// Why a request isn't answered.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("the dashboard only shows things; use GET")]
    Method,
    #[error("ask for localhost or an IP address, not for another name")]
    Host,
    #[error("another site may not read the dashboard")]
    OtherSite,
    #[error("open the whole link that `caravan dashboard` printed")]
    NoSecret,
    #[error("there is no such page")]
    NotFound,
    #[error("the query's `{0}` is not valid")]
    Query(&'static str),
}

impl RequestError {
    pub fn status(&self) -> StatusCode {
        match self {
            Self::Method => StatusCode::METHOD_NOT_ALLOWED,
            Self::Host | Self::OtherSite => StatusCode::FORBIDDEN,
            Self::NoSecret => StatusCode::UNAUTHORIZED,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::Query(_) => StatusCode::BAD_REQUEST,
        }
    }
}

impl Secret {
    /// A new secret as it stands in a link, and its hash.
    pub fn generate() -> io::Result<(String, Self)> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes).map_err(io::Error::other)?;
        let text = hex::encode(bytes);
        let hash = blake3::hash(text.as_bytes());
        Ok((text, Self(hash)))
    }
}

/// What every request must pass.
pub fn check_request<B>(request: &Request<B>) -> Result<(), RequestError> {
    if !text(request.headers(), HOST.as_str()).is_some_and(is_localhost_or_ip) {
        Err(RequestError::Host)
    } else if request.method() != Method::GET {
        Err(RequestError::Method)
    } else {
        Ok(())
    }
}

/// What a request for anything about the fleet must pass too.
pub fn check_reader(headers: &HeaderMap, secret: Secret) -> Result<(), RequestError> {
    let is_own = |origin: &str| origin.strip_prefix("http://") == text(headers, HOST.as_str());
    let given = text(headers, AUTHORIZATION.as_str()).and_then(|it| it.strip_prefix("Bearer "));
    if !text(headers, ORIGIN.as_str()).is_none_or(is_own)
        || !matches!(text(headers, "sec-fetch-site"), None | Some("same-origin" | "none"))
    {
        Err(RequestError::OtherSite)
    } else if given.map(|given| Secret(blake3::hash(given.as_bytes()))) != Some(secret) {
        Err(RequestError::NoSecret)
    } else {
        Ok(())
    }
}

/// Tells the browser to keep a response from other sites, and off the disk.
pub fn confine(headers: &mut HeaderMap) {
    for (name, value) in [
        ("content-security-policy", POLICY),
        ("cross-origin-opener-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        ("x-frame-options", "DENY"),
        ("x-content-type-options", "nosniff"),
        ("referrer-policy", "no-referrer"),
        ("cache-control", "no-store"),
        ("allow", "GET"),
    ] {
        headers.insert(name, HeaderValue::from_static(value));
    }
}

/// A header that isn't text counts as empty, which passes no check.
fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or_default())
}
