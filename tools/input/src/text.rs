//! Reads a text file as UTF-8 with `\n` line ends, however it was saved, in constant memory.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

const BLOCK: u64 = 64 * 1024;

/// Opens `path` as text.
pub fn open(path: &Path) -> io::Result<Text<File>> {
    Ok(Text::new(File::open(path)?, &path.display().to_string()))
}

/// All the text at `path`, or `None` if it is longer than `limit` bytes.
pub fn read_at_most(path: &Path, limit: u64) -> io::Result<Option<String>> {
    let mut bytes = Vec::new();
    open(path)?.take(limit + 1).read_to_end(&mut bytes)?;
    Ok((bytes.len() as u64 <= limit).then(|| String::from_utf8_lossy(&bytes).into_owned()))
}

/// Whether a file that starts with `head` is UTF-16, with or without a byte-order mark.
pub fn is_utf16(head: &[u8]) -> bool {
    utf16_of(head).is_some()
}

fn utf16_of(head: &[u8]) -> Option<&'static Encoding> {
    if let Some((encoding, _)) = Encoding::for_bom(head) {
        return [UTF_16LE, UTF_16BE].contains(&encoding).then_some(encoding);
    }
    let pairs = &head.as_chunks::<2>().0[..(head.len() / 2).min(256)];
    // In UTF-16, one byte of each ASCII letter is zero.
    let is_mostly_ascii = |zero: usize| {
        let ascii = pairs.iter().filter(|pair| pair[zero] == 0 && pair[1 - zero] != 0);
        pairs.len() >= 4 && ascii.count() * 5 >= pairs.len() * 4
    };
    if is_mostly_ascii(1) { Some(UTF_16LE) } else { is_mostly_ascii(0).then_some(UTF_16BE) }
}

enum Mode {
    Unread,
    /// UTF-8 so far. Once `proven` by letters beyond ASCII, a bad byte is a stray and no longer a
    /// sign of another code page.
    Utf8 {
        proven: bool,
    },
    Other(Decoder),
}

/// A stream of valid UTF-8 without a byte-order mark, whose lines all end in `\n`.
///
/// A legacy code page doesn't name itself, so it is guessed, and a warning says which was taken.
pub struct Text<R> {
    source: R,
    name: String,
    mode: Mode,
    raw: Vec<u8>,
    decoded: Vec<u8>,
    consumed: usize,
    after_cr: bool,
    warned: bool,
    ended: bool,
}

impl<R: Read> Text<R> {
    /// Decodes `source`, which warnings call `name`.
    pub fn new(source: R, name: &str) -> Self {
        Self {
            source,
            name: name.to_owned(),
            mode: Mode::Unread,
            raw: Vec::new(),
            decoded: Vec::new(),
            consumed: 0,
            after_cr: false,
            warned: false,
            ended: false,
        }
    }

    fn decode_block(&mut self) -> io::Result<String> {
        self.ended = self.source.by_ref().take(BLOCK).read_to_end(&mut self.raw)? < BLOCK as usize;
        if let Mode::Unread = self.mode {
            self.mode = match utf16_of(&self.raw) {
                Some(encoding) => Mode::Other(encoding.new_decoder_with_bom_removal()),
                None => Mode::Utf8 { proven: self.raw.starts_with("\u{feff}".as_bytes()) },
            };
        }
        if let Mode::Utf8 { proven: false } = self.mode {
            self.mode = self.detect();
        }
        let mut text = String::new();
        if let Mode::Other(decoder) = &mut self.mode {
            text.reserve(decoder.max_utf8_buffer_length(self.raw.len()).unwrap_or_default());
            let (_, read, _) = decoder.decode_to_string(&self.raw, &mut text, self.ended);
            self.raw.drain(..read);
            return Ok(text);
        }
        let whole = self.whole_letters();
        let mut strays = false;
        for chunk in self.raw[..whole].utf8_chunks() {
            text.push_str(chunk.valid());
            text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
            strays |= !chunk.invalid().is_empty();
        }
        self.raw.drain(..whole);
        if strays {
            self.warn(WINDOWS_1252);
        }
        Ok(text)
    }

    /// How many raw bytes can be decoded without cutting a UTF-8 letter at the block's end.
    fn whole_letters(&self) -> usize {
        let cut = self.raw.utf8_chunks().last().map_or(0, |chunk| chunk.invalid().len());
        self.raw.len() - if self.ended { 0 } else { cut }
    }

    fn detect(&mut self) -> Mode {
        let (mut good, mut bad) = (0, 0);
        for chunk in self.raw[..self.whole_letters()].utf8_chunks() {
            good += chunk.valid().chars().filter(|letter| !letter.is_ascii()).count();
            bad += chunk.invalid().len();
        }
        if good >= 2 * bad {
            return Mode::Utf8 { proven: good > 0 };
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.raw, self.ended);
        let encoding = detector.guess(None, Utf8Detection::Deny);
        self.warn(encoding);
        Mode::Other(encoding.new_decoder_without_bom_handling())
    }

    fn warn(&mut self, guess: &'static Encoding) {
        if !std::mem::replace(&mut self.warned, true) {
            let (name, guess) = (&self.name, guess.name());
            log::warn!(
                "{name} has text that is not UTF-8, and was read as {guess}; if names look wrong, \
                 save it as UTF-8"
            );
        }
    }
}

impl<R: Read> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() && !self.ended {
            // Files joined with `cat` have byte-order marks in the middle too.
            let text = self.decode_block()?.replace('\u{feff}', "");
            self.decoded.clear();
            self.consumed = 0;
            for byte in text.bytes() {
                let after_cr = std::mem::replace(&mut self.after_cr, byte == b'\r');
                match byte {
                    b'\n' if after_cr => {}
                    b'\r' => self.decoded.push(b'\n'),
                    _ => self.decoded.push(byte),
                }
            }
        }
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed = (self.consumed + count).min(self.decoded.len());
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> String {
        io::read_to_string(Text::new(bytes, "test")).unwrap()
    }

    #[test]
    fn unicode_reads_the_same_in_every_form() {
        let clean = "time,rover\n1,Zoë 🚜\n";
        for mark in ["", "\u{feff}"] {
            for line_end in ["\n", "\r\n", "\r"] {
                let saved = format!("{mark}{}", clean.replace('\n', line_end));
                assert_eq!(read(saved.as_bytes()), clean);
                for order in [u16::to_le_bytes, u16::to_be_bytes] {
                    let bytes: Vec<u8> = saved.encode_utf16().flat_map(order).collect();
                    assert_eq!(read(&bytes), clean);
                }
            }
        }
    }

    #[test]
    fn letters_and_line_ends_survive_a_block_boundary() {
        for shift in 0..8 {
            let padding = "x".repeat(BLOCK as usize - shift);
            assert_eq!(read(format!("{padding}🚜\r\né").as_bytes()), format!("{padding}🚜\né"));
        }
    }

    #[test]
    fn a_legacy_code_page_is_recognised_however_late_it_shows() {
        let samples = [
            (WINDOWS_1252, "véhicule côté forêt\n"),
            (encoding_rs::WINDOWS_1251, "северная станция\n"),
            (encoding_rs::SHIFT_JIS, "きたのローバー\n"),
        ];
        for (encoding, line) in samples {
            let clean = "1,2\n".repeat(20_000) + &line.repeat(5);
            assert!(read(&encoding.encode(&clean).0) == clean, "{}", encoding.name());
        }
    }

    #[test]
    fn a_stray_byte_leaves_the_rest_as_utf8() {
        assert_eq!(read(&["Zoë Müller caf".as_bytes(), b"\xe9"].concat()), "Zoë Müller café");
    }
}
