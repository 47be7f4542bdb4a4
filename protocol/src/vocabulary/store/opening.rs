//! An account's first records.

use qaat_crypto::threshold::Signature;

use super::Batch;
use super::records::{Account, AccountSecrets, Contact, Rotation, Tally};
use super::tables::{Contacts, OwnAccount};
use crate::evidence::header::{CheckedCertificate, Outline};
use crate::evidence::participant::Participant;

impl Account {
    /// The first records of `member`, from every account's genesis update and the verified
    /// signature on its own.
    pub fn open(
        member: &Participant,
        secrets: AccountSecrets,
        outlines: &[Outline],
        signature: Signature,
        batch: &mut Batch,
    ) {
        let certificate =
            outlines[member.id.index()].certificates(&member.network, &[signature]).remove(0);
        let certificate = CheckedCertificate::verified(certificate);
        let account = Self {
            genesis_certificate: certificate.clone(),
            certificate,
            secrets,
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
        for peer in member.peers() {
            let encryption_key = outlines[peer.index()].header.state.encryption_key;
            batch.put::<Contacts>(
                &peer,
                &Contact { read: 0, sequence_number: 0, epoch: 0, encryption_key, fence: 0 },
            );
        }
    }
}
