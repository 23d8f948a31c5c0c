//! Several production cores, joined in memory.

mod catalog;
mod desk;
mod groups;
mod placing;
mod radio;
