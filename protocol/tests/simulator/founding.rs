//! The disks that a ceremony would leave, with the model's keys.

use qaat_crypto::commitment::{BalanceOpening, NullifierKey};
use qaat_crypto::encryption::DecryptionKey;
use qaat_protocol::header::Outline;
use qaat_protocol::participant::Participant;
use qaat_protocol::store::opening::FirstTerm;
use qaat_protocol::store::records::{Account, AccountSecrets, Chain};
use qaat_protocol::store::tables::GroupKey;
use qaat_protocol::store::{Batch, MemoryDisk, Tables};

use crate::common::{FOUR, OPENING, begin_unsealed, forge};
use crate::shamir;
use crate::world::World;

pub fn secrets(member: &Participant, units: u64) -> AccountSecrets {
    AccountSecrets {
        nullifier_key: NullifierKey(forge::secret(member)),
        balance: BalanceOpening { units, blind: forge::secret(member) },
        decryption_key: DecryptionKey(forge::secret(member)),
    }
}

impl World {
    pub fn first_records(&mut self) -> Vec<MemoryDisk> {
        let genesis = self.genesis.clone();
        let founders: Vec<_> = genesis.members().map(|id| self.member(id, id)).collect();
        let secrets: Vec<_> = founders.iter().map(|member| secrets(member, OPENING)).collect();
        let outline = |(member, secrets): (&Participant, &AccountSecrets)| {
            let (balance, key) = (
                secrets.balance.commit(&secrets.nullifier_key),
                secrets.decryption_key.encryption_key(),
            );
            Outline::genesis(member.id.account(), balance, key, member.nullifiers.empty_root())
        };
        let outlines: Vec<_> = founders.iter().zip(&secrets).map(outline).collect();
        let voters: Vec<_> = genesis.members().map(|id| id.voter()).collect();
        let (_, shares) = founders[0]
            .crypto
            .reshare(&shamir::share(shamir::SECRET), genesis.quorum(), &voters)
            .unwrap();
        let keys: Vec<_> =
            shares.iter().map(|share| shamir::key(shamir::number(share.0.expose()))).collect();
        // The model never looks at the stored group key.
        let group_key = FOUR.disks[0].require::<GroupKey>(&()).unwrap();
        let open = |((member, secrets), share): ((&Participant, _), _)| {
            let (mut batch, mut disk) = (Batch::default(), MemoryDisk::default());
            let signature = shamir::sign(
                shamir::SECRET,
                &outlines[member.id.index()].first_message(&member.network),
            );
            Account::open(member, secrets, &outlines, signature, &mut batch);
            let term = FirstTerm { group_key, keys: keys.clone(), share, began_unsealed: false };
            term.write(&genesis, Chain::generate(1, || forge::secret(member)), &mut batch);
            disk.write(&batch);
            disk
        };
        founders.iter().zip(secrets).zip(shares).map(open).collect()
    }

    /// Makes it a network that 0.1.0 founded. It stays under those rules while the
    /// Councils are mute. Nothing may be running yet.
    pub fn begin_unsealed(&mut self) {
        self.nodes.iter_mut().for_each(|node| begin_unsealed(&mut node.disk));
        self.oracle.rosters.clear();
        self.oracle.chose(&self.nodes[0].roster());
        self.is_council_mute = true;
    }
}
