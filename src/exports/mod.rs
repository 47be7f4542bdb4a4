//! The types of the inner crates that are part of this one's stable interface, each with its
//! example. `setting.rs` is what the examples include; it is no part of the library.

mod books;
mod founding;
mod history;
mod paying;
mod recovery;
mod roster;
mod status;
mod tokens;

pub use books::*;
pub use founding::*;
pub use history::*;
pub use paying::*;
pub use recovery::*;
pub use roster::*;
pub use status::*;
pub use tokens::*;
