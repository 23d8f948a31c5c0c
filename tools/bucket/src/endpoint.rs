//! Where a bucket is.

use std::net::IpAddr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode as encode};
use ureq::http::Uri;

/// What is percent-encoded in a query's values, and in a path.
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');

/// A bucket's address, and what is needed to sign for it and to trust it.
pub struct Endpoint {
    is_encrypted: bool,
    /// The host, with its port if that isn't the usual one.
    pub(crate) host: String,
    /// The bucket's path, encoded. It is empty if the host names the bucket.
    pub(crate) path: String,
    pub(crate) region: String,
    pub(crate) authorities: Vec<ureq::tls::Certificate<'static>>,
    is_local: bool,
}

/// Why an endpoint can't be used. No message repeats it, since it may hold a password.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum EndpointError {
    /// It isn't a plain web address.
    #[error("an endpoint is https://HOST[:PORT] or http://HOST[:PORT]")]
    Malformed,
    /// It has a user or a password.
    #[error("an endpoint can't hold credentials; give those in the environment or in a file")]
    HasCredentials,
    /// The region couldn't go in a signature.
    #[error("a region has only letters, digits, - and _, such as eu-west-1")]
    Region,
    /// There is nothing in it to trust.
    #[error("it holds no certificate in PEM form")]
    NoCertificate,
}

impl Endpoint {
    /// The store at `url`. `bucket` goes in each request's path, unless the host names it already.
    pub fn new(url: &str, bucket: Option<&str>, region: &str) -> Result<Self, EndpointError> {
        if url.contains('@') {
            return Err(EndpointError::HasCredentials);
        }
        let uri: Uri = url.trim().parse().map_err(|_| EndpointError::Malformed)?;
        let (is_encrypted, usual_port) = match uri.scheme_str() {
            Some("https") => (true, 443),
            Some("http") => (false, 80),
            _ => return Err(EndpointError::Malformed),
        };
        let (name, port) = (uri.host().unwrap_or_default(), uri.port_u16());
        let has_bad_port = port.is_none() && uri.authority().is_some_and(|all| all != name);
        if name.is_empty() || has_bad_port || uri.query().is_some() {
            return Err(EndpointError::Malformed);
        }
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
        if region.is_empty() || !region.chars().all(is_plain) {
            return Err(EndpointError::Region);
        }
        let port = port.filter(|&port| port != usual_port).map(|port| format!(":{port}"));
        let bucket = bucket.map(|bucket| format!("/{}", encode(bucket, IN_PATH)));
        let address = name.trim_matches(['[', ']']).parse::<IpAddr>();
        Ok(Self {
            is_encrypted,
            host: name.to_lowercase() + &port.unwrap_or_default(),
            path: uri.path().trim_end_matches('/').to_owned() + &bucket.unwrap_or_default(),
            region: region.to_owned(),
            authorities: Vec::new(),
            is_local: name == "localhost" || address.is_ok_and(|address| address.is_loopback()),
        })
    }

    /// Trusts the certificate authorities in `pem`, in place of the public ones.
    pub fn trust(&mut self, pem: &str) -> Result<(), EndpointError> {
        for item in ureq::tls::parse_pem(pem.as_bytes()) {
            let item = item.map_err(|_| EndpointError::NoCertificate)?;
            if let ureq::tls::PemItem::Certificate(authority) = item {
                self.authorities.push(authority);
            }
        }
        if self.authorities.is_empty() { Err(EndpointError::NoCertificate) } else { Ok(()) }
    }

    /// Whether files would cross a network unencrypted.
    pub fn is_exposed(&self) -> bool {
        !self.is_encrypted && !self.is_local
    }

    /// The scheme and the host.
    pub(crate) fn origin(&self) -> String {
        format!("{}://{}", if self.is_encrypted { "https" } else { "http" }, self.host)
    }

    /// The address of an object, or of the bucket if `key` is empty.
    pub(crate) fn url(&self, key: &str, query: &[(&str, &str)]) -> String {
        let slash = if key.is_empty() && !self.path.is_empty() { "" } else { "/" };
        let mut url = format!("{}{}{slash}{}", self.origin(), self.path, encode(key, IN_PATH));
        for (position, (name, value)) in query.iter().enumerate() {
            let separator = if position == 0 { '?' } else { '&' };
            url += &format!("{separator}{name}={}", encode(value, IN_QUERY));
        }
        url
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn place(url: &str, bucket: Option<&str>) -> Result<(String, bool), EndpointError> {
        let endpoint = Endpoint::new(url, bucket, "here")?;
        Ok((endpoint.origin() + &endpoint.path, endpoint.is_exposed()))
    }

    #[test]
    fn the_bucket_follows_the_endpoint_unless_the_host_names_it() {
        for (url, bucket, expected, is_exposed) in [
            ("https://Store.test:443/", Some("b"), "https://store.test/b", false),
            ("http://store.test:9000/s3/", Some("b"), "http://store.test:9000/s3/b", true),
            ("http://[::1]:9000", Some("b"), "http://[::1]:9000/b", false),
            ("https://b.store.test", None, "https://b.store.test", false),
        ] {
            assert_eq!(place(url, bucket), Ok((expected.into(), is_exposed)));
        }
    }

    #[test]
    fn anything_but_a_plain_address_is_refused() {
        for url in ["", "store.test", "s3://b", "http://store.test:99999", "http://store.test?a"] {
            assert_eq!(place(url, None), Err(EndpointError::Malformed), "{url}");
        }
        assert_eq!(place("https://k:s/s@store.test", None), Err(EndpointError::HasCredentials));
    }
}
