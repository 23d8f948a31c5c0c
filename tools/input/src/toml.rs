//! Reads and writes the TOML of the files that people edit.

/// The table in `text`, or else the number of the line that is wrong, and why.
pub fn parse(text: &str) -> Result<toml::Table, (usize, String)> {
    // Old Windows tools end a file with Ctrl-Z, and text from a web page has no-break spaces.
    let text = text.trim_end_matches('\u{1a}');
    let plain = text.replace('\u{a0}', " ");
    text.parse().or_else(|_| plain.parse()).map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| plain.get(..span.start)).unwrap_or_default();
        (before.matches('\n').count() + 1, error.message().escape_debug().to_string())
    })
}

/// Text as a TOML string, on one line.
pub fn quoted(text: &str) -> String {
    let escape = |letter: char| match letter {
        '"' | '\\' => format!("\\{letter}"),
        _ if letter.is_control() => format!("\\u{:04x}", u32::from(letter)),
        _ => letter.into(),
    };
    format!("\"{}\"", String::from_iter(text.chars().map(escape)))
}
