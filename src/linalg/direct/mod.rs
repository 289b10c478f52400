//! Factorisations.

mod band;
pub mod blocks;
mod cholesky;
pub mod dense;
pub mod factorization;
pub mod kkt;
pub mod lu;
pub mod qr;
pub mod spectral;
mod symmetric;
pub mod woodbury;
