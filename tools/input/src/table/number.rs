//! Reads a number in the notation of any spreadsheet's locale.

use unicode_normalization::UnicodeNormalization;

/// Why a cell is no number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Error {
    #[error("is not a number; correct it or remove the row")]
    Unreadable,
    #[error("could have thousands or decimals; save the file without thousands separators")]
    Ambiguous,
}

/// Which decimal marks a file has used beyond doubt. That settles what `1,234` means in it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Notation {
    point: bool,
    comma: bool,
    /// Spreadsheets separate with semicolons where the comma is taken for decimals.
    semicolons: bool,
}

impl Notation {
    pub(super) fn new(separator: u8) -> Self {
        Self { point: false, comma: false, semicolons: separator == b';' }
    }

    pub(super) fn learn(&mut self, cell: &str) {
        let plain = plain(cell);
        if !is_grouped(&plain, '.') && !is_grouped(&plain, ',') && self.read(cell).is_ok() {
            let mark = plain.chars().rfind(|c| ".,".contains(*c));
            self.point |= mark == Some('.');
            self.comma |= mark == Some(',');
        }
    }

    pub(super) fn read(self, cell: &str) -> Result<f64, Error> {
        let commas_only = self.comma && !self.point;
        if !commas_only && let Ok(number) = finite(cell) {
            return Ok(number);
        }
        let plain = plain(cell);
        let Some((at, mark)) = plain.char_indices().rfind(|(_, c)| ".,".contains(*c)) else {
            return finite(&plain);
        };
        if is_grouped(&plain, mark) {
            if plain.matches(mark).count() > 1 {
                return finite(&plain.replace(mark, ""));
            }
            let is_decimal = match mark {
                '.' => !commas_only,
                _ => !self.point && (self.comma || self.semicolons),
            };
            if !is_decimal {
                return Err(Error::Ambiguous);
            }
        }
        let (whole, fraction) = (&plain[..at], &plain[at + 1..]);
        let other = if mark == '.' { ',' } else { '.' };
        let whole = if is_grouped(whole, other) { &whole.replace(other, "") } else { whole };
        finite(&format!("{whole}.{fraction}"))
    }
}

fn finite(text: &str) -> Result<f64, Error> {
    text.parse().ok().filter(|number: &f64| number.is_finite()).ok_or(Error::Unreadable)
}

/// With ASCII digits, the sign in front, and no spaces or apostrophes between thousands.
fn plain(cell: &str) -> String {
    let wide = |c: char| ('！'..='～').contains(&c) || c.is_whitespace();
    let mut text = String::new();
    for letter in cell.chars() {
        match letter {
            '−' | '–' => text.push('-'),
            '’' => text.push('\''),
            _ if wide(letter) => text.extend(letter.nfkc()),
            _ => text.push(letter),
        }
    }
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    if let Some(size) = bracketed.or(text.strip_suffix('-')) {
        text = format!("-{size}");
    }
    let whole = text.split(['.', ',']).next().unwrap_or_default();
    match [' ', '\''].into_iter().find(|&mark| is_grouped(whole, mark)) {
        Some(mark) => text.replacen(mark, "", whole.matches(mark).count()),
        None => text,
    }
}

/// Whether `text` could be a whole number with `mark` between its thousands.
fn is_grouped(text: &str, mark: char) -> bool {
    let Some((first, rest)) = text.trim_start_matches(['-', '+']).split_once(mark) else {
        return false;
    };
    let digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && digits(first)
        && rest.split(mark).all(|group| group.len() == 3 && digits(group))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_notation_gives_the_same_number() {
        for cell in [
            "-1234.5",
            "-1234,5",
            "−1,234.5",
            "-1.234,5",
            "(1 234,5)",
            "1'234.5-",
            "-1,2345E3",
            "－１２３４．５",
            "-1\u{a0}234,5",
        ] {
            assert_eq!(Notation::new(b',').read(cell), Ok(-1234.5), "{cell}");
        }
        for cell in ["", "inf", "NaN", "1e999", "about 5", "1,2,3", "1 2", "5²", "--5"] {
            assert_eq!(Notation::new(b',').read(cell), Err(Error::Unreadable), "{cell}");
        }
    }

    #[test]
    fn three_decimals_are_settled_by_the_rest_of_the_file_or_refused() {
        let read = |separator, other, cell| {
            let mut notation = Notation::new(separator);
            notation.learn(other);
            notation.read(cell)
        };
        assert_eq!(read(b';', "7", "1,234"), Ok(1.234));
        assert_eq!(read(b'\t', "0,5", "1,234"), Ok(1.234));
        assert_eq!(read(b';', "7", "1.234"), Ok(1.234));
        assert_eq!(read(b'\t', "7", "1,234"), Err(Error::Ambiguous));
        assert_eq!(read(b';', "0.5", "1,234"), Err(Error::Ambiguous));
        assert_eq!(read(b';', "0,5", "1.234"), Err(Error::Ambiguous));
    }
}
