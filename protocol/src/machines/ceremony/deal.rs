//! Making one founder's deal, and checking another's.

use qaat_crypto::bytes::Secret;
use qaat_crypto::circuit::{Circuits, OpeningStatement};
use qaat_crypto::commitment::{BalanceCommitment, BalanceOpening, NullifierKey};
use qaat_crypto::dkg::{self, CheckedDealing};
use qaat_crypto::encryption::DecryptionKey;
use qaat_crypto::threshold::SigningShare;
use zeroize::Zeroizing;

use super::{Deal, Offence, SignedShare};
use crate::values::amount::Amount;
use crate::values::encoding::{decode, encode};
use crate::values::genesis::Genesis;
use crate::values::keys::Keys;
use crate::values::member::MemberId;
use crate::vocabulary::store::records::{AccountSecrets, Secrets};

/// Another founder's deal, as far as anyone can check it, and this founder's share of it.
pub(super) struct CheckedDeal {
    pub(super) dealing: CheckedDealing,
    /// The error holds what an accusation can show.
    pub(super) share: Result<SigningShare, Option<SignedShare>>,
}

fn bounds(genesis: &Genesis, owner: MemberId, commitment: BalanceCommitment) -> OpeningStatement {
    let bounds = genesis.opening_bounds(owner);
    OpeningStatement {
        account: owner.account(),
        commitment,
        low: bounds.start().units(),
        high: bounds.end().units(),
    }
}

impl Secrets {
    /// Fresh secrets for an account that opens with `balance`. The polynomials end with this call.
    pub fn generate(
        genesis: &Genesis,
        me: MemberId,
        keys: &Keys,
        balance: Amount,
        circuits: &Circuits,
    ) -> Self {
        let (network, identity) = (genesis.network_id(), keys.identity());
        let (dealing, shares) =
            dkg::deal(&network, me.voter(), genesis.quorum(), genesis.size() as u16);
        let seal = |(receiver, share)| {
            let signed = SignedShare {
                signature: identity.sign(&SignedShare::hash(&network, receiver, &share)),
                share,
            };
            let key = genesis.card(receiver).encryption_key;
            key.seal(
                &SignedShare::context(&network, me, receiver),
                &Zeroizing::new(encode(&signed)),
            )
            .expect("the genesis checks its keys")
        };
        let account = AccountSecrets {
            nullifier_key: NullifierKey(Secret::random()),
            balance: BalanceOpening { units: balance.units(), blind: Secret::random() },
            decryption_key: DecryptionKey(Secret::random()),
        };
        let balance = account.balance.commit(&account.nullifier_key);
        let deal = Deal {
            dealing,
            sealed_shares: genesis
                .members()
                .zip(shares)
                .map(seal)
                .chain([Deal::SEALS_UPDATES.to_vec()])
                .collect(),
            balance,
            bounds_proof: bounds(genesis, me, balance).prove(
                &network,
                circuits,
                &account.nullifier_key,
                &account.balance,
            ),
            encryption_key: account.decryption_key.encryption_key(),
        };
        Self { deal, account }
    }
}

impl Deal {
    pub(super) fn check(
        &self,
        genesis: &Genesis,
        dealer: MemberId,
        me: MemberId,
        keys: &Keys,
        circuits: &Circuits,
    ) -> Result<CheckedDeal, Offence> {
        let network = genesis.network_id();
        let dealing = self
            .dealing
            .check(&network, dealer.voter(), genesis.quorum())
            .map_err(Offence::Dealing)?;
        if !self.encryption_key.is_valid() {
            return Err(Offence::EncryptionKey);
        }
        bounds(genesis, dealer, self.balance)
            .verify(&network, circuits, &self.bounds_proof)
            .map_err(|_| Offence::OpeningBalance)?;
        let signed = (self.sealed_shares.get(me.index()))
            .and_then(|sealed| {
                keys.decryption().open(&SignedShare::context(&network, dealer, me), sealed)
            })
            .and_then(|plaintext| decode::<SignedShare>(&plaintext).ok())
            .filter(|signed| signed.is_signed(genesis, dealer, me));
        let share = match signed {
            Some(signed) if dealing.matches(me.voter(), &signed.share) => Ok(signed.share),
            evidence => Err(evidence),
        };
        Ok(CheckedDeal { dealing, share })
    }
}
