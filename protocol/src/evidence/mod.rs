//! What members sign and show each other, and the checks of each. Nothing here knows of a disk or
//! a message.

pub mod anchor;
pub mod attestation;
pub mod audit;
pub mod bookmark;
pub mod capsule;
pub mod checked;
pub mod cryptography;
pub mod founding;
pub mod header;
pub mod incarnation;
pub mod invite;
pub mod legacy;
pub mod note;
pub mod parcel;
pub mod participant;
pub mod proposal;
pub mod receipt;
pub mod sealed;
pub mod stamp;
pub mod submission;
pub mod succession;
pub mod testimony;
