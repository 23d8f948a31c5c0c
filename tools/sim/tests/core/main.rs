//! Several production cores, joined in memory.

mod catalog;
mod desk;
mod placing;
mod radio;
