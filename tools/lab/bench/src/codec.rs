//! The erasure codec beside Intel's ISA-L: both make the parity of 3 MiB stripes at 3+2.

use std::ffi::c_int;
use std::hint::black_box;
use std::io::Read;
use std::time::Instant;

use anyhow::{Context, ensure};
use caravan_core::Code;
use caravan_store::{BLOCK, Encoder};
use libloading::Library;

use crate::context::Bench;
use crate::data::noise;

const DATA: usize = 3;
const STRIPE: usize = DATA << 20;
/// The parity rows of Caravan's code, so that both must give the same bytes.
const MATRIX: [u8; 2 * DATA] = [1, 1, 1, 15, 8, 6];

type Parity = [Vec<u8>; 2];

pub fn run(bench: &mut Bench) -> anyhow::Result<()> {
    let mut stripe = vec![0; STRIPE];
    noise(0).read_exact(&mut stripe)?;
    let (isal, rounds) = (Isal::load()?, 1000 / bench.shrink);
    let encoders = [3, 4].map(|index| Encoder::new(Code::DEFAULT.slot(index)));
    let (ours, our_parity) = time(&stripe, rounds, |row, parity| {
        encoders.iter().zip(parity).for_each(|(encoder, block)| encoder.encode(row, block));
    });
    let (theirs, their_parity) = time(&stripe, rounds, |row, parity| isal.encode(row, parity));
    ensure!(our_parity == their_parity, "the two codecs disagree");
    let figure = format!("{ours:.1} GB/s, {:.2} of ISA-L", ours / theirs);
    bench.table.ours("Codec at 3+2, one core", figure);
    Ok(())
}

/// The gigabytes of stripe coded in a second, and the parity of the last row.
fn time(stripe: &[u8], rounds: u64, encode: impl Fn(&[u8], &mut Parity)) -> (f64, Parity) {
    let (mut parity, started) = (Parity::default(), Instant::now());
    for row in (0..rounds).flat_map(|_| stripe.chunks(DATA * BLOCK)) {
        parity.iter_mut().for_each(Vec::clear);
        encode(black_box(row), &mut parity);
        black_box(&parity);
    }
    (rounds as f64 * STRIPE as f64 / 1e9 / started.elapsed().as_secs_f64(), parity)
}

type Expand = unsafe extern "C" fn(c_int, c_int, *const u8, *mut u8);
type Encode =
    unsafe extern "C" fn(c_int, c_int, c_int, *const u8, *const *const u8, *const *mut u8);

/// It is loaded at run time, so that the workspace builds without it.
struct Isal {
    encode: Encode,
    /// 32 bytes for each entry of the matrix.
    tables: [u8; 32 * MATRIX.len()],
    _library: Library,
}

#[expect(unsafe_code, reason = "ISA-L is a C library")]
impl Isal {
    fn load() -> anyhow::Result<Self> {
        let mut tables = [0; 32 * MATRIX.len()];
        // SAFETY: the types are those of erasure_code.h, and `tables` has the size that it asks for.
        unsafe {
            let library =
                Library::new("libisal.so.2").context("can't load ISA-L; install libisal-dev")?;
            let expand = library.get::<Expand>(b"ec_init_tables")?;
            expand(DATA as c_int, 2, MATRIX.as_ptr(), tables.as_mut_ptr());
            Ok(Self { encode: *library.get(b"ec_encode_data")?, tables, _library: library })
        }
    }

    fn encode(&self, row: &[u8], parity: &mut Parity) {
        let sources: [_; DATA] =
            std::array::from_fn(|index| row[index * BLOCK..][..BLOCK].as_ptr());
        let targets = parity.each_mut().map(|block| {
            block.reserve(BLOCK);
            block.as_mut_ptr()
        });
        // SAFETY: each source has BLOCK bytes, and each target has room for the BLOCK that it is given.
        unsafe {
            (self.encode)(
                BLOCK as c_int,
                DATA as c_int,
                2,
                self.tables.as_ptr(),
                sources.as_ptr(),
                targets.as_ptr(),
            );
            parity.iter_mut().for_each(|block| block.set_len(BLOCK));
        }
    }
}
