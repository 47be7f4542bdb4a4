//! The rules of the four rounds.

use std::sync::Arc;

use qaat_crypto::dkg;
use qaat_crypto::domain::Hash;
use qaat_crypto::identity::IdentitySignature;
use qaat_crypto::threshold::Ballot;

use super::{
    Abort, Body, CONFLICT, Ceremony, Contribution, Deal, Offence, Round, Secrets, SignedShare,
};
use crate::evidence::cryptography::Keyring;
use crate::evidence::header::Outline;
use crate::evidence::participant::Participant;
use crate::values::member::MemberId;
use crate::vocabulary::machine::Step;
use crate::vocabulary::store::opening::FirstTerm;
use crate::vocabulary::store::records::{Account, Chain, Founding};
use crate::vocabulary::store::tables::CeremonySecrets;

impl Ceremony {
    /// Goes as far as the contributions allow.
    pub(super) fn advance(&mut self, step: &mut Step<'_>) -> Result<(), Abort> {
        if self.secrets.is_none() && self.peers().all(|peer| self.rolls.contains_key(&peer)) {
            let secrets = Secrets::generate(
                &self.genesis,
                self.me,
                &self.keys,
                self.opening_balance,
                &self.circuits,
            );
            step.batch.put::<CeremonySecrets>(&(), &secrets);
            self.secrets = Some(secrets);
        }
        let Some(secrets) = self.secrets.clone() else { return Ok(()) };
        if self.is_due(Round::Commit) {
            self.contribute(
                Body::Commit(secrets.deal.hash(&self.genesis.network_id(), self.me)),
                step,
            );
        }
        if self.is_due(Round::Deal) {
            self.contribute(Body::Deal(Box::new(secrets.deal.clone())), step);
        }
        if self.contribution(Round::Certify, self.me).is_some() && self.is_complete(Round::Certify)
        {
            self.check_deals()?;
            return self.finish(secrets, step);
        }
        self.check_equivocation()?;
        self.check_deals()?;
        if self.is_due(Round::Verdict) {
            self.contribute(self.verdict(), step);
        }
        self.check_verdicts(step)?;
        if self.is_due(Round::Certify) {
            let (member, term) = self.founded();
            let messages = self
                .outlines(&member)
                .into_iter()
                .map(|outline| outline.first_message(&member.network));
            self.contribute(
                Body::Certify(
                    messages.map(|message| member.crypto.share(&term.share, &message)).collect(),
                ),
                step,
            );
            return self.advance(step);
        }
        Ok(())
    }

    fn is_due(&self, round: Round) -> bool {
        self.contribution(round, self.me).is_none()
            && Round::ALL
                .iter()
                .filter(|&&earlier| earlier < round)
                .all(|&earlier| self.is_complete(earlier))
    }

    fn bodies(&self, round: Round) -> impl Iterator<Item = (MemberId, &Body)> {
        self.genesis
            .members()
            .filter_map(move |author| Some((author, &self.contribution(round, author)?.body)))
    }

    fn deal(&self, dealer: MemberId) -> Option<&Deal> {
        match &self.contribution(Round::Deal, dealer)?.body {
            Body::Deal(deal) => Some(deal),
            _ => None,
        }
    }

    fn commitment(&self, dealer: MemberId) -> Option<(Hash, IdentitySignature)> {
        match self.contribution(Round::Commit, dealer)? {
            Contribution { body: Body::Commit(hash), signature, .. } => Some((*hash, *signature)),
            _ => None,
        }
    }

    fn check_equivocation(&self) -> Result<(), Abort> {
        match self.transcript.keys().find(|&&(round, _)| round == CONFLICT) {
            Some(&(_, author)) => Err(Abort::Cheat(author, Offence::Equivocation)),
            None => Ok(()),
        }
    }

    fn check_deals(&mut self) -> Result<(), Abort> {
        for dealer in self.genesis.members() {
            let unchecked = self
                .deal(dealer)
                .zip(self.commitment(dealer))
                .filter(|_| !self.checked.contains_key(&dealer));
            let Some((deal, (commitment, _))) = unchecked else { continue };
            if deal.hash(&self.genesis.network_id(), dealer) != commitment {
                return Err(Abort::Cheat(dealer, Offence::BrokenCommitment));
            }
            let checked = deal.check(&self.genesis, dealer, self.me, &self.keys, &self.circuits);
            self.checked.insert(dealer, checked.map_err(|offence| Abort::Cheat(dealer, offence))?);
        }
        Ok(())
    }

    fn verdict(&self) -> Body {
        let accusation = self.checked.iter().find_map(|(&dealer, deal)| {
            Some(Body::Accuse { dealer, share: deal.share.as_ref().err()?.clone() })
        });
        accusation.unwrap_or_else(|| {
            Body::Accept(
                self.genesis.members().filter_map(|dealer| self.commitment(dealer)).collect(),
            )
        })
    }

    /// Verdicts are judged once this founder holds, and has checked, all that they are about.
    fn check_verdicts(&mut self, step: &mut Step<'_>) -> Result<(), Abort> {
        if self.contribution(Round::Verdict, self.me).is_none() {
            return Ok(());
        }
        let mut strangers = Vec::new();
        for (author, body) in self.bodies(Round::Verdict) {
            match body {
                Body::Accuse { dealer, share } => {
                    return Err(self.judge(author, *dealer, share.as_ref()));
                }
                Body::Accept(commitments) if commitments.len() == self.genesis.size() => {
                    for (dealer, &(hash, signature)) in self.genesis.members().zip(commitments) {
                        if self.commitment(dealer).is_some_and(|(held, _)| held == hash) {
                            continue;
                        }
                        let other =
                            Contribution { author: dealer, body: Body::Commit(hash), signature };
                        if !other.is_authentic(&self.genesis) {
                            return Err(Abort::Cheat(author, Offence::ForgedTranscript));
                        }
                        strangers.push(other);
                    }
                }
                _ => return Err(Abort::Cheat(author, Offence::ForgedTranscript)),
            }
        }
        strangers.into_iter().for_each(|other| self.keep((CONFLICT, other.author), other, step));
        self.check_equivocation()
    }

    fn judge(&self, accuser: MemberId, dealer: MemberId, share: Option<&SignedShare>) -> Abort {
        let is_wrong = |signed: &SignedShare, deal: &super::CheckedDeal| {
            signed.is_signed(&self.genesis, dealer, accuser)
                && !deal.dealing.matches(accuser.voter(), &signed.share)
        };
        match (share, self.checked.get(&dealer)) {
            (Some(signed), Some(deal)) if is_wrong(signed, deal) => {
                Abort::Cheat(dealer, Offence::WrongShare)
            }
            (None, Some(_)) if dealer != self.me => Abort::Cheat(
                dealer,
                Offence::UnreadableShare(self.genesis.card(accuser).name.clone()),
            ),
            _ => Abort::Cheat(accuser, Offence::FalseAccusation),
        }
    }

    /// This founder with its new keys. Every deal has been accepted.
    fn founded(&self) -> (Participant, FirstTerm) {
        let dealings: Vec<_> = self.checked.values().map(|deal| &deal.dealing).collect();
        let shares: Vec<_> =
            self.checked.values().filter_map(|deal| deal.share.as_ref().ok()).collect();
        let founding =
            Founding { keys: dkg::voting_keys(&dealings), share: dkg::signing_share(&shares) };
        let keyring = Keyring::new(
            self.genesis.network_id(),
            &self.keys,
            founding.keys.group,
            Arc::clone(&self.circuits),
        );
        let seals_updates = |dealer| {
            let mark =
                self.deal(dealer).and_then(|deal| deal.sealed_shares.get(self.genesis.size()));
            mark.is_some_and(|mark| mark == Deal::SEALS_UPDATES)
        };
        let term = FirstTerm::new(&founding, !self.genesis.members().all(seals_updates));
        (Participant::new(self.genesis.clone(), self.me, Box::new(keyring)), term)
    }

    fn outlines(&self, member: &Participant) -> Vec<Outline> {
        let outline = |owner: MemberId| {
            let deal = self.deal(owner)?;
            Some(Outline::genesis(
                owner.account(),
                deal.balance,
                deal.encryption_key,
                member.nullifiers.empty_root(),
            ))
        };
        self.genesis.members().filter_map(outline).collect()
    }

    /// The honest founders are a quorum, so bad shares are simply left out.
    fn finish(&mut self, secrets: Secrets, step: &mut Step<'_>) -> Result<(), Abort> {
        let (member, first) = self.founded();
        let term = first.roster(&self.genesis).term;
        let outlines = self.outlines(&member);
        let messages = [outlines[self.me.index()].first_message(&member.network)];
        let ballot = |(author, body): (MemberId, &Body)| match body {
            Body::Certify(shares) => Some(Ballot {
                voter: author.voter(),
                shares: shares.get(self.me.index()).copied().into_iter().collect(),
            }),
            _ => None,
        };
        let mut ballots: Vec<_> = self.bodies(Round::Certify).filter_map(ballot).collect();
        let signatures = member.crypto.combine(&term, &messages, &ballots).or_else(|culprits| {
            ballots.retain(|ballot| !culprits.contains(&ballot.voter));
            let cheat = culprits.first().map_or(self.me, |&voter| voter.into());
            member
                .crypto
                .combine(&term, &messages, &ballots)
                .map_err(|_| Abort::Cheat(cheat, Offence::BadCertificateShare))
        })?;
        Account::open(&member, secrets.account, &outlines, signatures[0], step.batch);
        first.write(&self.genesis, Chain::generate(1, || member.fresh_secret()), step.batch);
        step.batch.delete::<CeremonySecrets>(&());
        self.is_finished = true;
        Ok(())
    }
}
