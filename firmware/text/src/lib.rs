//! Text from and for people: small files, paths, sizes, addresses, misspelt words and log lines.

mod file;
mod host;
mod logging;
mod paths;
mod suggest;
mod values;

pub use file::read_file;
pub use host::is_localhost_or_ip;
pub use logging::start_logging;
pub use paths::{real_path, shown};
pub use suggest::nearest;
pub use values::{
    DEFAULT_PORT, MAX_NAME, parse_address, parse_listen, parse_name, parse_peer, parse_seconds,
    parse_size,
};
