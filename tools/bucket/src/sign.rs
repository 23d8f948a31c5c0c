//! Signs a request and its body with AWS Signature Version 4, in its headers.

use std::time::SystemTime;

use aws_sigv4::http_request::{
    self, PayloadChecksumKind, PercentEncodingMode, SignableBody, SignableRequest, SigningSettings,
    UriPathNormalizationMode,
};
use aws_sigv4::sign::v4::SigningParams;
use ring::digest::{SHA256, digest};
use ureq::http::Request;

use crate::Credentials;

pub fn sign(
    request: &mut Request<&[u8]>,
    Credentials { key, secret, token }: &Credentials,
    region: &str,
    now: SystemTime,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    // Unlike other AWS services, S3 takes the path as it is sent, and wants the body's hash.
    let mut settings = SigningSettings::default();
    settings.percent_encoding_mode = PercentEncodingMode::Single;
    settings.uri_path_normalization_mode = UriPathNormalizationMode::Disabled;
    settings.payload_checksum_kind = PayloadChecksumKind::XAmzSha256;
    let identity =
        aws_credential_types::Credentials::new(key, secret, token.clone(), None, "caravan").into();
    let params = SigningParams::builder().identity(&identity).region(region).name("s3");
    let params = params.time(now).settings(settings).build()?.into();

    // ring's SHA-256 is in assembly, which matters on a Pi and in a debug build.
    let body = SignableBody::Precomputed(hex::encode(digest(&SHA256, request.body())));
    let headers = request
        .headers()
        .iter()
        .map(|(name, value)| Ok((name.as_str(), str::from_utf8(value.as_bytes())?)));
    let headers = headers.collect::<Result<Vec<_>, std::str::Utf8Error>>()?.into_iter();
    let signable =
        SignableRequest::new(request.method().as_str(), request.uri().to_string(), headers, body)?;
    http_request::sign(signable, &params)?.into_parts().0.apply_to_request_http1x(request);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Endpoint;

    /// The expected signature is botocore's for the same request.
    #[test]
    fn a_request_is_signed_as_the_aws_tools_sign_it() {
        let credentials =
            Credentials { key: "key".into(), secret: "se/cr+et".into(), token: Some("tok".into()) };
        let endpoint = Endpoint::new("http://store.test:9000", Some("b"), "eu-1").unwrap();
        let url = endpoint.url("地图 1+(a)~.bin", &[("uploadId", "a/b=c"), ("partNumber", "2")]);
        let mut request = Request::put(url).body(&b"bytes"[..]).unwrap();
        // 2026-03-04 at 05:06:07 UTC.
        let now = SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(1_772_600_767);
        sign(&mut request, &credentials, "eu-1", now).unwrap();
        assert_eq!(
            request.headers()["authorization"],
            "AWS4-HMAC-SHA256 Credential=key/20260304/eu-1/s3/aws4_request, \
             SignedHeaders=host;x-amz-content-sha256;x-amz-date;x-amz-security-token, \
             Signature=e67fadeb79a991a768657c7dd595a795cf86074c3c0b143db953888e1e876927"
        );
    }
}
