//! A member's first records.

use std::sync::Arc;

use qaat_crypto::bytes::Secret;
use qaat_crypto::domain::{Domain, Hasher};
use qaat_crypto::threshold::{Share, Signature, VerifyingKey, VoterKey};

use super::Batch;
use super::records::{
    Account, AccountSecrets, Applicant, Books, Chain, Contact, Founding, RecoverySecrets, Rotation,
    Tally,
};
use super::tables::{
    Application, Contacts, GroupKey, OwnAccount, OwnBooks, OwnRecoverySecrets, Rosters, Shares,
    StampKey,
};
use crate::evidence::header::{CheckedCertificate, Outline};
use crate::evidence::invite::Invite;
use crate::evidence::participant::Participant;
use crate::evidence::succession::ChosenRoster;
use crate::values::genesis::Genesis;
use crate::values::member::MemberId;
use crate::values::roster::Roster;

/// What a founder holds of term 0.
pub struct FirstTerm {
    /// The network's key.
    pub group_key: VerifyingKey,
    /// The key of each founder's share.
    pub keys: Vec<VoterKey>,
    /// This founder's share.
    pub share: Share,
    /// Whether a founder runs 0.1.0.
    pub began_unsealed: bool,
}

impl FirstTerm {
    /// Takes the keys and the share that the ceremony gave.
    pub fn new(Founding { keys, share }: &Founding, began_unsealed: bool) -> Self {
        let voters = keys.voters.iter().map(Into::into).collect();
        Self { group_key: keys.group, keys: voters, share: share.into(), began_unsealed }
    }

    /// Roster 0.
    pub fn roster(&self, genesis: &Genesis) -> Roster {
        Roster::first(genesis, self.keys.clone(), self.began_unsealed)
    }

    /// Writes it, with the account's first recovery secrets. The key of the stamps follows from the
    /// share, so that a copy of the data from before a migration knows the stamps from after it.
    pub fn write(&self, genesis: &Genesis, chain: Chain, batch: &mut Batch) {
        let stamp_key =
            Hasher::new(Domain::STAMP_KEY, &genesis.network_id()).part(self.share.0.expose());
        let roster = ChosenRoster { roster: self.roster(genesis), certificate: None };
        batch.put::<GroupKey>(&(), &self.group_key);
        batch.put::<StampKey>(&(), &(*stamp_key.finish().as_bytes()).into());
        batch.put::<Rosters>(&0, &Arc::new(roster));
        batch.put::<Shares>(&0, &self.share);
        batch.put::<OwnRecoverySecrets>(&(), &RecoverySecrets::new(chain));
    }
}

impl Applicant {
    /// A newcomer's records before it is admitted.
    pub fn write(
        &self,
        invite: &Invite,
        mut secret: impl FnMut() -> Secret<32>,
        batch: &mut Batch,
    ) {
        batch.put::<GroupKey>(&(), &invite.group_key());
        batch.put::<StampKey>(&(), &secret());
        batch.put::<Rosters>(&invite.roster().term.number, invite.roster());
        batch.put::<OwnRecoverySecrets>(&(), &RecoverySecrets::new(Chain::generate(1, secret)));
        batch.put::<Application>(&(), self);
    }
}

impl Account {
    /// The account of `member`, from the genesis updates that it knows and the verified signature
    /// on its own.
    pub fn open(
        member: &Participant,
        secrets: AccountSecrets,
        outlines: &[Outline],
        signature: Signature,
        batch: &mut Batch,
    ) {
        for outline in outlines {
            let owner = MemberId::from(outline.header.account);
            if owner != member.id {
                batch
                    .put::<Contacts>(&owner, &Contact::unread(outline.header.state.encryption_key));
                continue;
            }
            let certificate =
                outline.certificates(outline.unsealed(&member.network), &[signature]).remove(0);
            let certificate = CheckedCertificate::verified(certificate);
            let account = Self {
                genesis_certificate: certificate.clone(),
                certificate,
                secrets: secrets.clone(),
                next_position: 0,
                first_unpaid: 0,
                queue: Tally::default(),
                held: Tally::default(),
                sweeping: false,
                rotation: Rotation::Settled,
                epoch_start: 0,
                oldest_epoch: 0,
            };
            batch.put::<OwnAccount>(&(), &account);
            batch.put::<OwnBooks>(&(), &Books::new(secrets.balance.units));
        }
    }
}
