//! The ways to choose a plan's steps.

/// How to choose the steps: our way, or one of Wu and Liu's (*Computer Science*, 2019).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Strategy {
    /// Trees with relay copies, and parking; never dearer than the others
    #[default]
    Caravan,
    /// Any copy, and any delete that makes room for it
    Random,
    /// The cheapest copy first
    Mtcf,
    /// First the copy that loses most if its nearest source is deleted
    Mocf,
    /// One object at a time, to its cheapest target first
    Mtcfsd,
    /// mtcfsd, and then swaps of two copies that make a source cheaper
    MtcfsdIsa,
}
