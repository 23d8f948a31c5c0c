//! Runs the motion filter and the link forecast over recorded files.
