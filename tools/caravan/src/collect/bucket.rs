//! Which bucket an offload goes to, and with which credentials. Only the region has a default.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::Context;
use caravan_bucket::{Bucket, Credentials, Endpoint};
use caravan_cli::exit::Usage;
use caravan_cli::output;

/// The longest file of credentials or certificates.
const LONGEST_FILE: u64 = 4 << 20;

/// The values are checked here and not by clap, whose messages would repeat a mistyped secret.
#[derive(clap::Args)]
#[command(next_help_heading = "Reaching the bucket", about = None, long_about = None)]
pub struct BucketArgs {
    /// The S3 service's address, such as https://s3.eu-west-1.amazonaws.com; there is no default
    #[arg(long, value_name = "URL", env = "AWS_ENDPOINT_URL", hide_env_values = true)]
    endpoint: Option<String>,
    /// The region to sign for
    #[arg(long, value_name = "NAME", env = "AWS_REGION", default_value = "us-east-1")]
    region: String,
    /// A file like the AWS tools' `credentials` [default: AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_SESSION_TOKEN]
    #[arg(long, value_name = "FILE")]
    credentials: Option<PathBuf>,
    /// The section of that file to use
    #[arg(long, value_name = "NAME", default_value = "default", requires = "credentials")]
    profile: String,
    /// Trust the certificate authorities in this PEM file, in place of the public ones
    #[arg(long, value_name = "FILE", env = "AWS_CA_BUNDLE")]
    ca_bundle: Option<PathBuf>,
    /// Leave the bucket out of each path, since the endpoint names it, as in https://BUCKET.example.com
    #[arg(long)]
    bucket_in_host: bool,
}

impl BucketArgs {
    /// The bucket of an `s3://` address, and what its keys start with.
    pub fn open(self, address: &str) -> anyhow::Result<(Bucket, String)> {
        let (name, prefix) = split(address).ok_or_else(|| {
            Usage("the destination is s3://BUCKET or s3://BUCKET/PREFIX, with no credentials and no . or .. in it".into())
        })?;
        let url = self.endpoint.as_ref().ok_or_else(|| {
            Usage("no store is named: give --endpoint, or set AWS_ENDPOINT_URL".into())
        })?;
        let in_path = (!self.bucket_in_host).then_some(name);
        let mut endpoint =
            Endpoint::new(url, in_path, &self.region).map_err(|why| Usage(why.to_string()))?;
        if let Some(path) = &self.ca_bundle {
            let trusted = read(path).and_then(|pem| Ok(endpoint.trust(&pem)?));
            trusted.with_context(|| format!("can't use the CA bundle {}", output::path(path)))?;
        }
        let credentials = self.credentials()?;
        if endpoint.is_exposed() {
            log::warn!("the endpoint is plain http, so others on the network can read the files");
        }
        Ok((Bucket::new(endpoint, credentials), prefix))
    }

    fn credentials(&self) -> anyhow::Result<Credentials> {
        let Some(path) = &self.credentials else {
            let advice = "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give --credentials";
            return Credentials::from_settings(|name| std::env::var(name).ok())
                .map_err(|why| Usage(format!("{why}; {advice}")).into());
        };
        let parsed = read(path).and_then(|text| Ok(Credentials::parse(&text, &self.profile)?));
        parsed.with_context(|| format!("can't use the credentials file {}", output::path(path)))
    }
}

fn read(path: &Path) -> anyhow::Result<String> {
    let mut text = String::new();
    caravan_input::text::open(path)?.take(LONGEST_FILE + 1).read_to_string(&mut text)?;
    anyhow::ensure!(text.len() as u64 <= LONGEST_FILE, "it is over {}", output::size(LONGEST_FILE));
    Ok(text)
}

/// The bucket, and the prefix with a `/` after each of its parts.
fn split(address: &str) -> Option<(&str, String)> {
    let (scheme, rest) = address.split_once("://")?;
    let (name, prefix) = rest.split_once('/').unwrap_or((rest, ""));
    let parts = prefix.split('/').filter(|part| !part.is_empty());
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-._".contains(letter);
    let is_valid = scheme.eq_ignore_ascii_case("s3")
        && name.chars().all(is_plain)
        && !prefix.contains(char::is_control)
        && parts.clone().chain([name]).all(|part| !matches!(part, "" | "." | ".."));
    is_valid.then(|| (name, parts.flat_map(|part| [part, "/"]).collect()))
}

#[cfg(test)]
mod tests {
    use super::split;

    #[test]
    fn a_prefix_is_a_folder_and_stays_in_its_bucket() {
        assert_eq!(split("s3://b"), Some(("b", String::new())));
        assert_eq!(split("S3://b//day 1/a/"), Some(("b", "day 1/a/".into())));
        for bad in ["b/p", "http://b/p", "s3:///p", "s3://../p", "s3://b/../c", "s3://k:s@b/p"] {
            assert_eq!(split(bad), None, "{bad}");
        }
    }
}
