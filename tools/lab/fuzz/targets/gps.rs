//! A receiver's bytes: every fix is on the Earth, and how the bytes are split changes nothing.

#![no_main]

use caravan_hal::gps::{Decoder, Epoch};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for bytes in [bytes, &with_right_checksums(bytes.to_vec())] {
        let epochs = decode(bytes, usize::MAX);
        assert_eq!(epochs, decode(bytes, 1 + bytes.len() % 61));
        for Epoch { fix, .. } in epochs {
            assert!(fix.place.lat.abs() <= 90.0 && fix.place.lon.abs() <= 180.0, "{fix:?}");
        }
    }
});

fn decode(bytes: &[u8], at_a_time: usize) -> Vec<Epoch> {
    let mut decoder = Decoder::new();
    let epochs: Vec<_> = bytes.chunks(at_a_time).flat_map(|piece| decoder.push(piece)).collect();
    [epochs, decoder.finish()].concat()
}

fn with_right_checksums(mut bytes: Vec<u8>) -> Vec<u8> {
    let mut nmea = 0;
    for at in 0..bytes.len() {
        match bytes[at..] {
            [b'$', ..] => nmea = 0,
            [b'*', _, _, ..] => {
                bytes[at + 1..at + 3].copy_from_slice(format!("{nmea:02X}").as_bytes())
            }
            [0xb5, 0x62, _, _, low, high, ..] => {
                let end = at + 6 + usize::from(u16::from_le_bytes([low, high]));
                if let Some([covered @ .., a, b]) = bytes.get_mut(at + 2..end + 2) {
                    (*a, *b) = covered.iter().fold((0u8, 0u8), |(a, b), &byte| {
                        (a.wrapping_add(byte), b.wrapping_add(a).wrapping_add(byte))
                    });
                }
            }
            _ => nmea ^= bytes[at],
        }
    }
    bytes
}
