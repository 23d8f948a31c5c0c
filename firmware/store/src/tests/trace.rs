//! A record of everything that a store does to its card.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Mutex;

/// An open file, known by the place in the trace at which it was opened.
pub type Handle = usize;

#[derive(Clone)]
pub enum Op {
    /// Creates the file if it is missing.
    Open(String),
    Write(Handle, u64, Vec<u8>),
    SetLen(Handle, u64),
    Sync(Handle),
    Rename(String, String),
    Remove(String),
    MakeFolder(String),
    SyncFolder(String),
}

#[derive(Default)]
pub struct Trace {
    ops: Mutex<Vec<Op>>,
    handles: Mutex<BTreeMap<RawFd, Handle>>,
}

impl Trace {
    pub fn ops(&self) -> Vec<Op> {
        self.ops.lock().unwrap().clone()
    }

    pub fn count(&self) -> usize {
        self.ops.lock().unwrap().len()
    }

    pub fn push(&self, op: Op) {
        self.ops.lock().unwrap().push(op);
    }

    pub fn opened(&self, name: &str, file: &File) {
        self.handles.lock().unwrap().insert(file.as_raw_fd(), self.count());
        self.push(Op::Open(name.to_owned()));
    }

    pub fn on(&self, file: &File, op: impl FnOnce(Handle) -> Op) {
        self.push(op(self.handles.lock().unwrap()[&file.as_raw_fd()]));
    }
}
