//! Members, and changing them.

#[doc = example!(nodes r#"
let Roster { term, quorum, members, changes, .. } = acme.roster();
assert_eq!((term, quorum, members.len(), changes.len()), (0, 2, 2, 0));
"#)]
#[doc(inline)]
pub use qaat_actors::Roster;

#[doc = example!(nodes r#"
let entry: &RosterMember = &acme.roster().members[1];
assert!(entry.voter && entry.address.as_deref() == Some("bolt.example:7000"));
"#)]
#[doc(inline)]
pub use qaat_actors::RosterMember;

#[doc = example!(nodes r#"
let change = Change::from(vec![Edit::Leave("bolt".into())]);
let id = acme.approve_change(&change, false).await?.id;
until(|| bolt.find_change(&id).is_ok()).await;
bolt.approve_change(&bolt.find_change(&id[..8])?.change, false).await?;
until(|| acme.roster().members[1].leaving).await;
"#)]
#[doc(inline)]
pub use qaat_actors::Change;

#[doc = example!(plain r#"
assert_eq!(Edit::Move("bolt".into(), "new.example:7000".into()).name(), "bolt");
"#)]
#[doc(inline)]
pub use qaat_actors::Edit;

#[doc = example!(nodes r#"
let change = Change::from(vec![Edit::Leave("bolt".into())]);
let Review { voters, risks, stage, .. } = acme.review_change(&change)?;
assert_eq!((voters.len(), risks.len(), stage), (2, 0, None));
"#)]
#[doc(inline)]
pub use qaat_actors::Review;

#[doc = example!(nodes r#"
let change = Change::from(vec![Edit::Leave("bolt".into())]);
assert_eq!(acme.approve_change(&change, false).await?.stage, Some(ChangeStage::Approving));
acme.withdraw_approval(&change).await?;
assert!(acme.roster().changes.is_empty());
"#)]
#[doc(inline)]
pub use qaat_actors::ChangeStage;

#[doc = example!(nodes r#"
let refused = acme.review_change(&vec![Edit::Demote("bolt".into())].into());
assert_eq!(refused, Err(Error::Change(ChangeError::VoterCount(1))));
"#)]
#[doc(inline)]
pub use qaat_actors::ChangeError;

#[doc = example!(plain r#"
let edits: Vec<_> = (0..MAX_EDITS).map(|i| Edit::Leave(format!("wallet-{i}"))).collect();
assert_eq!(Change::from(edits).edits().len(), 64);
"#)]
#[doc(inline)]
pub use qaat_actors::MAX_EDITS;

#[doc = example!(nodes r#"
let file = serde_json::to_string(&acme.invite().await?)?;
let invite: Invite = serde_json::from_str(&file)?;
assert_eq!(invite.network_file().fingerprint(), bolt.network_file().fingerprint());
"#)]
#[doc(inline)]
pub use qaat_actors::Invite;

#[doc = example!(nodes r#"
let (invite, directory) = (acme.invite().await?, tempfile::tempdir()?);
let cora = Member::newcomer(invite.genesis().clone(), Keys::generate(), "cora", None, directory.path())?;
let request: JoinRequest = cora.join(&invite)?;
assert_eq!(request.fingerprint(), cora.peer_id().to_string());
"#)]
#[doc(inline)]
pub use qaat_actors::JoinRequest;

#[doc = example!(nodes r#"
let (invite, directory) = (acme.invite().await?, tempfile::tempdir()?);
let twin = Member::newcomer(invite.genesis().clone(), Keys::generate(), "Bolt", None, directory.path())?;
assert!(matches!(twin.join(&invite), Err(JoinError::NameTaken(_))));
"#)]
#[doc(inline)]
pub use qaat_actors::JoinError;

#[doc = example!(plain r#"
let is_approved = |progress: &AdmissionProgress| *progress != AdmissionProgress::Waiting;
assert!(is_approved(&AdmissionProgress::Certifying));
"#)]
#[doc(inline)]
pub use qaat_actors::AdmissionProgress;
