//! Takes a fingerprint of the source that decisions depend on, so that nobody has to remember to
//! change a version number. It is the same for every target, compiler and checkout.

use std::path::Path;
use std::{fs, io};

const SOURCES: [&str; 2] = ["../core/src", "../policy/src"];

fn main() -> io::Result<()> {
    let mut hash = 0xcbf2_9ce4_8422_2325;
    for folder in SOURCES {
        println!("cargo::rerun-if-changed={folder}");
        add(Path::new(folder), &mut hash)?;
    }
    println!("cargo::rustc-env=CARAVAN_CORE={hash:016x}");
    Ok(())
}

/// FNV-1a: it only has to notice a change, not withstand a forger.
fn add(folder: &Path, hash: &mut u64) -> io::Result<()> {
    let paths = fs::read_dir(folder)?.map(|entry| Ok(entry?.path()));
    let mut paths = paths.collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    for path in paths {
        // Editors and file managers leave hidden files about.
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes()[0] == b'.');
        if is_hidden {
            continue;
        } else if path.is_dir() {
            add(&path, hash)?;
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            // Git may check lines out with either ending.
            for byte in fs::read(&path)?.into_iter().filter(|&byte| byte != b'\r') {
                *hash = (*hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
            }
        }
    }
    Ok(())
}
