//! What the simulator and the tests of the rules share.

#![allow(dead_code, reason = "each test binary uses its own part")]

pub mod forge;

use std::sync::{Arc, LazyLock};

use qaat_crypto::circuit::Circuits;
use qaat_protocol::amount::{Amount, Asset};
use qaat_protocol::ceremony::found_locally;
use qaat_protocol::cryptography::Keyring;
use qaat_protocol::genesis::{Genesis, Parameters};
use qaat_protocol::keys::Keys;
use qaat_protocol::member::MemberId;
use qaat_protocol::store::tables::{GroupKey, Rosters};
use qaat_protocol::store::{Batch, MemoryDisk, Tables, queries};

pub const OPENING: u64 = 1_000_000;

pub static CIRCUITS: LazyLock<Arc<Circuits>> = LazyLock::new(Arc::default);

pub fn keys(member: MemberId) -> Keys {
    Keys::from_seeds([member.0 as u8; 32].into(), [(member.0 + 100) as u8; 32].into())
}

/// The same genesis each time: members `m0`, `m1` and so on, who open with up to `OPENING`.
pub fn genesis(size: u16, bucket_bits: u8) -> Genesis {
    genesis_up_to(size, bucket_bits, OPENING)
}

pub fn genesis_up_to(size: u16, bucket_bits: u8, most_units: u64) -> Genesis {
    let card = |i| {
        keys(MemberId(i))
            .card(&format!("m{i}"), &format!("m{i}:1"), "0", &most_units.to_string())
            .unwrap()
    };
    let mut parameters = Parameters::default();
    parameters.bucket_bits = bucket_bits;
    Genesis::with_nonce(
        [0; 32],
        Asset::new("X", 0).unwrap(),
        parameters,
        (0..size).map(card).collect(),
    )
    .unwrap()
}

/// A network that the real ceremony founded.
pub struct Founded {
    pub genesis: Genesis,
    pub disks: Vec<MemoryDisk>,
}

impl Founded {
    pub fn new(genesis: Genesis) -> Self {
        let founders: Vec<_> =
            genesis.members().map(|member| (keys(member), Amount::from_units(OPENING))).collect();
        Self { disks: found_locally(&genesis, &founders, &CIRCUITS).unwrap(), genesis }
    }

    pub fn keyring(&self, member: MemberId) -> Keyring {
        let group_key = self.disks[0].require::<GroupKey>(&()).unwrap();
        Keyring::new(self.genesis.network_id(), &keys(member), group_key, Arc::clone(&CIRCUITS))
    }
}

/// Makes a new disk what it would be had a founder run 0.1.0.
pub fn begin_unsealed(disk: &mut MemoryDisk) {
    let (mut chosen, mut batch) = ((*queries::roster(disk).unwrap()).clone(), Batch::default());
    chosen.roster.began_unsealed = true;
    batch.put::<Rosters>(&0, &Arc::new(chosen));
    disk.write(&batch);
}

/// Four members, with few enough buckets that they do not stay empty.
pub static FOUR: LazyLock<Founded> = LazyLock::new(|| Founded::new(genesis(4, 2)));

/// A setting of a longer run, from the environment.
pub fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().expect("a number"))
}
