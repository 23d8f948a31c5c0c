//! The names that files are stored under.

use std::fmt::{self, Write};

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

/// A relative path with `/` between its parts, in any bytes that a file system allows.
///
/// No `Name` can climb out of a folder that it is joined to, even one decoded from a peer's
/// message. A name that ends in `/` stands for an empty folder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "ByteBuf")]
pub struct Name(#[serde(with = "serde_bytes")] Vec<u8>);

/// Why some bytes are not a [`Name`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    /// It has no bytes.
    #[error("a name can't be empty")]
    Empty,
    /// It starts at the root.
    #[error("a name can't start with /")]
    Absolute,
    /// A part is empty, `.` or `..`.
    #[error("no part of a name can be empty, . or ..")]
    BadPart,
    /// No file system could hold it.
    #[error("a name can't hold a NUL byte")]
    Nul,
    /// It or a part is over its limit.
    #[error("a name can have {} bytes, and {} between slashes", Name::MAX, Name::MAX_PART)]
    TooLong,
}

impl Name {
    const MAX: usize = 4096;
    const MAX_PART: usize = 255;

    /// Checks `bytes`.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Result<Self, NameError> {
        let bytes = bytes.into();
        let mut parts = bytes.strip_suffix(b"/").unwrap_or(&bytes).split(|&byte| byte == b'/');
        if bytes.is_empty() {
            Err(NameError::Empty)
        } else if bytes.starts_with(b"/") {
            Err(NameError::Absolute)
        } else if bytes.contains(&0) {
            Err(NameError::Nul)
        } else if bytes.len() > Self::MAX || parts.clone().any(|part| part.len() > Self::MAX_PART) {
            Err(NameError::TooLong)
        } else if parts.any(|part| matches!(part, b"" | b"." | b"..")) {
            Err(NameError::BadPart)
        } else {
            Ok(Self(bytes))
        }
    }

    /// The name as stored.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Whether it ends in `/`.
    pub fn is_folder(&self) -> bool {
        self.0.ends_with(b"/")
    }

    /// What every name inside the folder of this name starts with.
    pub fn folder_prefix(&self) -> Vec<u8> {
        [self.0.strip_suffix(b"/").unwrap_or(&self.0), b"/"].concat()
    }
}

impl TryFrom<ByteBuf> for Name {
    type Error = NameError;

    fn try_from(bytes: ByteBuf) -> Result<Self, NameError> {
        Self::new(bytes.into_vec())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Printable(&self.0).fmt(f)
    }
}

/// Shows a user's bytes on a terminal as text: whatever would steer the terminal, and whatever
/// isn't UTF-8, appears as an escape.
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for letter in chunk.valid().chars() {
                let reorders = matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
                if letter.is_control() || reorders {
                    write!(f, "{}", letter.escape_default())?;
                } else {
                    f.write_char(letter)?;
                }
            }
            write!(f, "{}", chunk.invalid().escape_ascii())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_could_escape_a_folder_are_refused_even_when_decoded() {
        for (bytes, error) in [
            (&b""[..], NameError::Empty),
            (b"/etc/passwd", NameError::Absolute),
            (b"a/../../b", NameError::BadPart),
            (b"../", NameError::BadPart),
            (b"a//b", NameError::BadPart),
            (b"a\0b", NameError::Nul),
            (&[b'a'; 256], NameError::TooLong),
        ] {
            assert_eq!(Name::new(bytes), Err(error));
            let encoded = postcard::to_stdvec(&ByteBuf::from(bytes)).unwrap();
            assert!(postcard::from_bytes::<Name>(&encoded).is_err());
        }
    }

    #[test]
    fn any_script_is_shown_and_escapes_are_defused() {
        let name = Name::new(["地图 1/é\x1b[2J\n".as_bytes(), b"\xff"].concat()).unwrap();
        assert_eq!(name.to_string(), r"地图 1/é\u{1b}[2J\n\xff");
    }
}
