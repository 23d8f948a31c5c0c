//! Finds NMEA sentences and UBX frames among whatever else is on the line.
//!
//! A false start costs one byte, so a cut-off message never swallows the one after it.

/// The standard allows 82 characters, but high-precision receivers send more.
const LONGEST_SENTENCE: usize = 512;
/// Longer UBX frames hold satellite data and no position, and are passed over as noise.
pub(super) const LONGEST_FRAME: usize = 1024;

const UBX_SYNC: [u8; 2] = [0xB5, 0x62];
const UBX_HEADER: usize = 6;

pub(super) enum Frame<'a> {
    /// The text between `$` and `*`. It is `checked` if it had a checksum, which then matched.
    Sentence { text: &'a str, checked: bool },
    /// A frame whose checksum matched.
    Ubx { class: u8, id: u8, payload: &'a [u8] },
}

enum Scan<'a> {
    Found { frame: Frame<'a>, length: usize },
    Incomplete,
    Noise,
}

#[derive(Debug, Default)]
pub(super) struct Framer {
    buffer: Vec<u8>,
    consumed: usize,
    closed: bool,
}

impl Framer {
    pub(super) fn extend(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.consumed);
        self.consumed = 0;
        self.buffer.extend_from_slice(bytes);
    }

    /// No more bytes will come, so what is incomplete now stays so.
    pub(super) fn close(&mut self) {
        self.closed = true;
    }

    pub(super) fn next_frame(&mut self) -> Option<Frame<'_>> {
        loop {
            let rest = &self.buffer[self.consumed..];
            let scan = match *rest.first()? {
                b'$' => sentence(rest, self.closed),
                first if first == UBX_SYNC[0] => ubx(rest),
                _ => Scan::Noise,
            };
            match scan {
                Scan::Found { frame, length } => {
                    self.consumed += length;
                    return Some(frame);
                }
                Scan::Incomplete if !self.closed => return None,
                Scan::Incomplete | Scan::Noise => self.consumed += 1,
            }
        }
    }
}

fn sentence(bytes: &[u8], closed: bool) -> Scan<'_> {
    let is_text = |byte: &&u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'$' | b'*');
    let end = 1 + bytes[1..].iter().take(LONGEST_SENTENCE).take_while(is_text).count();
    let Ok(text) = str::from_utf8(&bytes[1..end]) else { return Scan::Noise };
    let found = |checked, length| Scan::Found { frame: Frame::Sentence { text, checked }, length };
    match bytes[end..] {
        [b'\r' | b'\n', ..] | [b'*', b'\r' | b'\n', ..] => found(false, end),
        [] if closed => found(false, end),
        [] | [b'*'] | [b'*', _] => Scan::Incomplete,
        [b'*', high, low, ..] => {
            let sum = u32::from(text.bytes().fold(0, |sum, byte| sum ^ byte));
            let digit = |byte| char::from(byte).to_digit(16);
            let stated = match (digit(high), digit(low)) {
                (Some(high), Some(low)) => Some(high * 16 + low),
                // Some firmware drops the checksum's leading zero.
                (only, None) if matches!(low, b'\r' | b'\n') => only,
                _ => None,
            };
            // One in 256 scraps of noise has a matching checksum, but hardly any has an address.
            let addressed = text.bytes().take_while(u8::is_ascii_alphanumeric).count() >= 4;
            if addressed && stated == Some(sum) { found(true, end + 3) } else { Scan::Noise }
        }
        _ => Scan::Noise,
    }
}

fn ubx(bytes: &[u8]) -> Scan<'_> {
    if bytes.get(1).is_some_and(|&second| second != UBX_SYNC[1]) {
        return Scan::Noise;
    }
    let [_, _, class, id, low, high, ..] = *bytes else { return Scan::Incomplete };
    let end = UBX_HEADER + usize::from(u16::from_le_bytes([low, high]));
    if end > LONGEST_FRAME {
        return Scan::Noise;
    }
    let Some(stated) = bytes.get(end..end + 2) else { return Scan::Incomplete };
    let sum = bytes[UBX_SYNC.len()..end].iter().fold([0u8; 2], |[a, b], &byte| {
        let a = a.wrapping_add(byte);
        [a, b.wrapping_add(a)]
    });
    if stated != sum {
        return Scan::Noise;
    }
    let frame = Frame::Ubx { class, id, payload: &bytes[UBX_HEADER..end] };
    Scan::Found { frame, length: end + 2 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_that_never_ends_is_not_hoarded() {
        for start in [&b"$GPGGA,"[..], &[0xB5, 0x62, 1, 7, 0xFF, 0xFF], &[0xB5, 0x62, 1, 7, 0, 3]] {
            let mut framer = Framer::default();
            framer.extend(start);
            for _ in 0..1000 {
                framer.extend(&[b'1'; 100]);
                assert!(framer.next_frame().is_none());
                assert!(framer.buffer.len() <= LONGEST_FRAME + 102);
            }
        }
    }
}
