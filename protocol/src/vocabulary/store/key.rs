//! Keys of fixed width, whose bytes sort as their values do.

use qaat_crypto::domain::Hash;

use crate::values::member::MemberId;

/// What finds a record in a table.
pub trait Key: Sized {
    /// Appends the key.
    fn write(&self, bytes: &mut Vec<u8>);
    /// Takes the key from the front of `bytes`.
    fn read(bytes: &mut &[u8]) -> Option<Self>;
}

macro_rules! fixed_width {
    ($($type:ty: $to_bytes:expr, $from_bytes:expr;)*) => {$(
        impl Key for $type {
            fn write(&self, bytes: &mut Vec<u8>) {
                bytes.extend($to_bytes(*self));
            }

            fn read(bytes: &mut &[u8]) -> Option<Self> {
                crate::values::encoding::take(bytes).map($from_bytes)
            }
        }
    )*};
}

fixed_width! {
    (): |()| [0u8; 0], |_: [u8; 0]| ();
    u8: u8::to_be_bytes, u8::from_be_bytes;
    u32: u32::to_be_bytes, u32::from_be_bytes;
    u64: u64::to_be_bytes, u64::from_be_bytes;
    MemberId: |member: MemberId| member.0.to_be_bytes(), |bytes| MemberId(u16::from_be_bytes(bytes));
    Hash: |hash: Hash| *hash.as_bytes(), Hash::from_bytes;
}

impl<A: Key, B: Key> Key for (A, B) {
    fn write(&self, bytes: &mut Vec<u8>) {
        self.0.write(bytes);
        self.1.write(bytes);
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some((A::read(bytes)?, B::read(bytes)?))
    }
}
