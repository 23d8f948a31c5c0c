//! What can be done to a bucket's objects.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::http::{Call, Response};
use crate::{Bucket, Error};

const METADATA: &str = "x-amz-meta-";

/// An object's user-defined metadata. Names are in lower case, and names and values in ASCII.
pub type Metadata = BTreeMap<String, String>;

/// What a store says of an object.
pub struct Object {
    /// Its length.
    pub size: u64,
    /// What it was uploaded with.
    pub metadata: Metadata,
}

/// Whether an upload may take the place of an object.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Overwrite {
    /// It may.
    Allowed,
    /// It fails with status 412 if there is one, in a store that can check.
    Never,
}

/// An object that is being uploaded in parts. It appears once they are joined.
#[derive(Clone)]
pub struct Upload {
    /// The object's key.
    pub key: String,
    /// The store's name for the upload.
    pub id: String,
}

/// A part that the store has taken.
pub struct Part {
    /// Counted from one.
    pub number: u32,
    tag: String,
}

impl Bucket {
    /// Fails unless the bucket exists and these credentials may look under `prefix`.
    ///
    /// It asks for an object that isn't there. Unlike [`head`](Self::head), that brings the store's
    /// reason for any other refusal.
    pub fn check(&self, prefix: &str) -> Result<(), Error> {
        let key = &format!("{prefix}caravan-check-{}", jiff::Timestamp::now().as_nanosecond());
        match self.call(&Call { method: "GET", key, ..Call::default() }) {
            Err(Error::Refused { code, .. }) if code == "NoSuchKey" => Ok(()),
            Err(error) if error.affects_every_object() || error.status() != Some(404) => Err(error),
            _ => Err(Error::Unexpected("error code")),
        }
    }

    /// The object under `key`, if there is one.
    pub fn head(&self, key: &str) -> Result<Option<Object>, Error> {
        let response = match self.call(&Call { method: "HEAD", key, ..Call::default() }) {
            Err(error) if error.status() == Some(404) => return Ok(None),
            other => other?,
        };
        let size = response.header("content-length").and_then(|size| size.parse().ok());
        let field =
            |name: &str| Some((name.strip_prefix(METADATA)?.into(), response.header(name)?));
        let metadata = response.headers.keys().filter_map(|name| field(name.as_str())).collect();
        Ok(Some(Object { size: size.ok_or(Error::Unexpected("length"))?, metadata }))
    }

    /// Some of an object's bytes. The range must not be empty.
    pub fn read(&self, key: &str, bytes: Range<u64>) -> Result<Vec<u8>, Error> {
        let headers = [("range".into(), format!("bytes={}-{}", bytes.start, bytes.end - 1))].into();
        let expects = bytes.end - bytes.start;
        Ok(self.call(&Call { method: "GET", key, headers, expects, ..Call::default() })?.body)
    }

    /// Uploads an object in one piece.
    pub fn put(
        &self,
        key: &str,
        metadata: &Metadata,
        body: &[u8],
        overwrite: Overwrite,
    ) -> Result<(), Error> {
        let call =
            Call { method: "PUT", key, headers: to_headers(metadata), body, ..Call::default() };
        self.create(call, overwrite).map(drop)
    }

    /// Deletes an object.
    pub fn delete(&self, key: &str) -> Result<(), Error> {
        self.call(&Call { method: "DELETE", key, ..Call::default() }).map(drop)
    }

    /// Starts an upload in parts.
    pub fn begin(&self, key: &str, metadata: &Metadata) -> Result<Upload, Error> {
        let (query, headers) = (&[("uploads", "")], to_headers(metadata));
        let response =
            self.call(&Call { method: "POST", key, query, headers, ..Call::default() })?;
        let id = response.text("UploadId").ok_or(Error::Unexpected("upload id"))?;
        Ok(Upload { key: key.to_owned(), id })
    }

    /// Adds a part. All but the last must have at least 5 MiB.
    pub fn put_part(&self, upload: &Upload, number: u32, body: &[u8]) -> Result<Part, Error> {
        let query = &[("partNumber", &*number.to_string()), ("uploadId", &upload.id)];
        let call = Call { method: "PUT", key: &upload.key, query, body, ..Call::default() };
        Ok(Part { number, tag: self.call(&call)?.header("etag").ok_or(Error::Unexpected("tag"))? })
    }

    /// The parts that an upload has so far, with their sizes.
    pub fn parts(&self, upload: &Upload) -> Result<Vec<(Part, u64)>, Error> {
        const PAGES: usize = 100;
        let (mut parts, mut after) = (Vec::new(), String::from("0"));
        for _ in 0..PAGES {
            let query = &[("part-number-marker", &*after), ("uploadId", &upload.id)];
            let page =
                self.call(&Call { method: "GET", key: &upload.key, query, ..Call::default() })?;
            let found = page.texts("PartNumber").into_iter().zip(page.texts("ETag"));
            parts.extend(found.zip(page.texts("Size")).filter_map(|((number, tag), size)| {
                Some((Part { number: number.parse().ok()?, tag }, size.parse().ok()?))
            }));
            match (page.text("IsTruncated").as_deref(), page.text("NextPartNumberMarker")) {
                (Some("true"), Some(next)) => after = next,
                _ => break,
            }
        }
        Ok(parts)
    }

    /// Joins the parts, which are in order, into the object.
    pub fn join(&self, upload: &Upload, parts: &[Part], overwrite: Overwrite) -> Result<(), Error> {
        let element = |Part { number, tag }: &Part| {
            let tag = tag.replace('&', "&amp;").replace('<', "&lt;");
            format!("<Part><PartNumber>{number}</PartNumber><ETag>{tag}</ETag></Part>")
        };
        let parts: String = parts.iter().map(element).collect();
        let list = format!("<CompleteMultipartUpload>{parts}</CompleteMultipartUpload>");
        let (query, body) = (&[("uploadId", &*upload.id)], list.as_bytes());
        let call = Call { method: "POST", key: &upload.key, query, body, ..Call::default() };
        let response = self.create(call, overwrite)?;
        // The status alone proves nothing, since it is sent before the work is done.
        response.text("ETag").map(drop).ok_or(Error::Unexpected("tag"))
    }

    /// Gives up an upload, and frees its parts.
    pub fn abort(&self, upload: &Upload) -> Result<(), Error> {
        let query = &[("uploadId", &*upload.id)];
        self.call(&Call { method: "DELETE", key: &upload.key, query, ..Call::default() }).map(drop)
    }

    fn create(&self, mut call: Call<'_>, overwrite: Overwrite) -> Result<Response, Error> {
        const CONDITION: &str = "if-none-match";
        if overwrite == Overwrite::Never {
            call.headers.insert(CONDITION.into(), "*".into());
            match self.call(&call) {
                // Some stores refuse a condition that they can't check.
                Err(error) if error.status() == Some(501) => drop(call.headers.remove(CONDITION)),
                settled => return settled,
            }
        }
        self.call(&call)
    }
}

fn to_headers(metadata: &Metadata) -> BTreeMap<String, String> {
    metadata.iter().map(|(name, value)| (format!("{METADATA}{name}"), value.clone())).collect()
}
