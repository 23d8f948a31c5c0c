//! Sends signed requests, and tries again when that may help.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use caravan_core::Printable;
use ureq::http::{self, HeaderMap};
use ureq::tls::{RootCerts, TlsConfig};

use crate::sign::sign;
use crate::{Credentials, Endpoint, Error};

/// The delays between the tries of one request.
const RETRY_DELAYS: [Duration; 3] =
    [Duration::from_millis(100), Duration::from_millis(500), Duration::from_secs(2)];
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection may carry nothing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// How long any request may take, however steadily its bytes trickle.
const LONGEST_REQUEST: Duration = Duration::from_hours(2);
/// The longest answer that isn't part of an object.
const LONGEST_DOCUMENT: u64 = 1 << 20;
/// How much of a store's explanation is shown, in characters.
const LONGEST_MESSAGE: usize = 300;

/// One bucket. Several threads may use it at once.
pub struct Bucket {
    endpoint: Endpoint,
    credentials: Credentials,
    client: ureq::Agent,
}

#[derive(Default)]
pub struct Call<'a> {
    pub method: &'a str,
    /// Empty for the bucket itself.
    pub key: &'a str,
    pub query: &'a [(&'a str, &'a str)],
    pub headers: BTreeMap<String, String>,
    pub body: &'a [u8],
    /// How many of an object's bytes the answer brings.
    pub expects: u64,
}

pub struct Response {
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Bucket {
    /// Makes no request yet.
    pub fn new(endpoint: Endpoint, credentials: Credentials) -> Self {
        let authorities = match &*endpoint.authorities {
            [] => RootCerts::WebPki,
            own => RootCerts::new_with_certs(own),
        };
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but the agent uses ring too"
        )]
        let ciphers = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(ciphers))
            .root_certs(authorities);
        let settings = ureq::Agent::config_builder()
            .tls_config(tls.build())
            .proxy(None)
            .max_redirects(0)
            .http_status_as_error(false)
            .user_agent(concat!("caravan/", env!("CARGO_PKG_VERSION")))
            .max_idle_connections_per_host(8)
            .timeout_connect(Some(CONNECT_TIMEOUT))
            .timeout_per_read(Some(IDLE_TIMEOUT))
            .timeout_per_write(Some(IDLE_TIMEOUT))
            .timeout_global(Some(LONGEST_REQUEST));
        Self { endpoint, credentials, client: settings.build().new_agent() }
    }

    /// The bucket's web address.
    pub fn address(&self) -> String {
        self.endpoint.origin() + &self.endpoint.path
    }

    pub(crate) fn call(&self, call: &Call<'_>) -> Result<Response, Error> {
        for delay in RETRY_DELAYS {
            match self.call_once(call) {
                Err(error) if error.is_transient() => std::thread::sleep(delay),
                settled => return settled,
            }
        }
        self.call_once(call)
    }

    fn call_once(&self, call: &Call<'_>) -> Result<Response, Error> {
        let (status, response) = self.exchange(call).map_err(|error| self.explain(error))?;
        // Joining an upload's parts can fail after the status has been sent.
        let failed_late = call.method == "POST" && response.text("Code").is_some();
        let shown = |text: String| {
            let text: String =
                self.credentials.scrub(&text).chars().take(LONGEST_MESSAGE).collect();
            Printable(text.trim().trim_end_matches('.').as_bytes()).to_string()
        };
        match status.as_u16() {
            200..300 if !failed_late => Ok(response),
            300..400 => {
                let region = response.header("x-amz-bucket-region").map(shown);
                let hint = region.map(|region| format!(" (the bucket is in {region})"));
                Err(Error::Redirected(hint.unwrap_or_default()))
            }
            number => {
                let reason = || status.canonical_reason().unwrap_or_default().to_owned();
                let message =
                    response.text("Message").map(|message| format!(": {}", shown(message)));
                Err(Error::Refused {
                    status: number,
                    code: response.text("Code").map_or_else(reason, shown),
                    message: message.unwrap_or_default(),
                })
            }
        }
    }

    fn exchange(&self, call: &Call<'_>) -> Result<(http::StatusCode, Response), ureq::Error> {
        let request = http::Request::builder()
            .method(call.method)
            .uri(self.endpoint.url(call.key, call.query));
        let request =
            call.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let mut request = request.header("host", &self.endpoint.host).body(call.body)?;
        sign(&mut request, &self.credentials, &self.endpoint.region, SystemTime::now())
            .map_err(ureq::Error::Other)?;
        let response = match call.method {
            "PUT" | "POST" => self.client.run(request)?,
            _ => self.client.run(request.map(drop))?,
        };
        let (head, body) = response.into_parts();
        let body = body.into_with_config().limit(call.expects + LONGEST_DOCUMENT).read_to_vec()?;
        Ok((head.status, Response { headers: head.headers, body }))
    }

    fn explain(&self, error: ureq::Error) -> Error {
        let origin = self.endpoint.origin();
        let is_about_trust = |error: &io::Error| {
            let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
            matches!(cause, Some(rustls::Error::InvalidCertificate(_)))
        };
        match error {
            ureq::Error::Io(error) if is_about_trust(&error) => {
                Error::Untrusted(origin, error.to_string())
            }
            ureq::Error::Io(error) => Error::Unreachable(origin, error.to_string()),
            ureq::Error::BodyExceedsLimit(_) => Error::Unexpected("end"),
            other => Error::Unreachable(origin, other.to_string()),
        }
    }
}

impl Response {
    pub fn header(&self, name: &str) -> Option<String> {
        Some(self.headers.get(name)?.to_str().ok()?.to_owned())
    }

    /// The text of the first element called `name`, if the body is XML.
    pub fn text(&self, name: &str) -> Option<String> {
        self.texts(name).into_iter().next()
    }

    /// The text of every element called `name`.
    pub fn texts(&self, name: &str) -> Vec<String> {
        let text = String::from_utf8_lossy(&self.body);
        // A store keeps a slow answer's connection alive with spaces, even before the XML begins.
        let Ok(document) = roxmltree::Document::parse(text.trim_start()) else { return Vec::new() };
        let named = document.descendants().filter(|node| node.tag_name().name() == name);
        named.map(|node| node.text().unwrap_or_default().to_owned()).collect()
    }
}
