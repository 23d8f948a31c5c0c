//! What can be wrong with a table.

use std::io;

use super::{MAX_ROW_BYTES, MAX_TITLE_LINES};

/// A table that can't be read: which file, where in it, and what to do.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct Error {
    pub(super) file: String,
    pub(super) problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Problem {
    #[error("cannot be read: {0}")]
    Read(#[from] io::Error),
    #[error("the file is empty; it should be CSV with the header {wanted}")]
    Empty { wanted: String },
    #[error("this is a workbook or a ZIP archive; save the table as CSV")]
    Workbook,
    #[error(
        "no column named {missing}; the closest to a header is {closest:?}. Put the header \
         {wanted} below at most {MAX_TITLE_LINES} other lines"
    )]
    NoHeader { missing: String, closest: String, wanted: String },
    #[error("line {line}: no column is named {name}; add one")]
    NoColumn { line: u64, name: &'static str },
    #[error("line {line}: more than one column is named {name}; rename or remove the others")]
    RepeatedColumn { line: u64, name: &'static str },
    #[error(
        "line {line}: the row is over {MAX_ROW_BYTES} bytes long; check that this is CSV and that \
         every quote is closed"
    )]
    LongRow { line: u64 },
    #[error("line {line}: a quote is opened and never closed; close or remove it")]
    OpenQuote { line: u64 },
    #[error(
        "line {line}: the row has more cells than the header's {columns}; put quotes around any \
         value that holds the separator, such as a number with a decimal comma"
    )]
    WideRow { line: u64, columns: usize },
    #[error("line {line}, column {column}: {value:?} {reason}")]
    Cell { line: u64, column: &'static str, value: String, reason: String },
}

/// Enough of the user's text to recognise it by.
pub(super) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}
