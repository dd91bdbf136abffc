# French. Translated from en.yaml by a language model, and not checked by a speaker.
needs_javascript: Cette page a besoin de JavaScript pour enregistrer le son.
not_a_diagnosis: Ceci est une recherche. Elle ne vous apprend rien sur votre santé. Si vous vous sentez mal, consultez
  un médecin.
step: Étape {number} sur {count}
waiting: En attente du serveur.
back: Retour
next: Suivant
to_review: Retour au résumé
to_start: Retour au début
seconds: '{seconds} s'

# Consent
consent_title: Avant de commencer
agree: J'ai lu ce texte et j'accepte de participer.
tick_to_agree: Pour participer, cochez la case pour donner votre accord.
returning: Vous avez déjà participé ? Saisissez votre code. Sinon, laissez ce champ vide.
code_accepted: Votre code a été accepté. Merci de revenir.
kept_on_device: Jusqu'à leur envoi, vos réponses et enregistrements sont gardés dans cet onglet, pour ne rien perdre
  en cas de rechargement. Ils sont effacés si vous le fermez, recommencez ou le laissez une heure.
cleared: Ce qui avait été saisi ici a été effacé, car la page a été fermée, dupliquée ou laissée pendant une heure.
start: Commencer
start_again: Tout effacer et recommencer
really_start_again: Effacer les réponses et les enregistrements qui n'ont pas été envoyés ?
needs_https: Impossible d'enregistrer à cette adresse. Les navigateurs ne donnent accès au micro qu'aux adresses
  en https://. Demandez cette adresse aux chercheurs.
old_browser: Ce navigateur ne peut pas enregistrer de son. Ouvrez la page dans un navigateur récent.

# Questions
questions_title: À propos de vous
optional: '{question} (facultatif)'
tick_all: Cochez toutes les réponses qui conviennent.
clear_answer: Effacer cette réponse
please_answer: Veuillez répondre à cette question.
give_a_number: Veuillez écrire un nombre en chiffres, sans séparer les milliers.
only_a_number: Veuillez écrire seulement le nombre, en chiffres et sans unité.
which_number: Cela peut désigner deux nombres. Lequel est-ce ?
number_too_low: Veuillez indiquer un nombre d'au moins {min}.
number_too_high: Veuillez indiquer un nombre d'au plus {max}.
text_too_long: Ce texte a {count} caractères. Veuillez le réduire à {max}.
location_question: Où êtes-vous ?
location_choice: Ajouter ma position, arrondie à environ 100 km
location_waiting: En attente de votre position. Si le navigateur le demande, autorisez-le.
location_found: 'Ceci sera envoyé : latitude {latitude}, longitude {longitude}.'
location_failed: Le navigateur n'a pas donné votre position. Vous pouvez continuer sans elle.

# Recording
advice: Trouvez un endroit calme, à l'écart des autres, et tenez le micro à environ 20 cm de la bouche. L'enregistrement
  doit durer de {min} à {max} secondes.
level: Niveau
your_recording: Votre enregistrement
record: Enregistrer
record_again: Enregistrer à nouveau
stop: Arrêter
microphone_waiting: En attente du micro. Si le navigateur le demande, autorisez-le.
recording: Enregistrement en cours. Appuyez sur Arrêter quand vous avez fini.
recorded: C'est enregistré. Vous pouvez l'écouter, le refaire ou continuer.
at_time_limit: Il s'est arrêté à la limite de durée.
record_first: Veuillez d'abord enregistrer ce son.
earlier_kept: Votre enregistrement précédent est conservé.
broken_off: Un enregistrement a été interrompu et n'est pas conservé. Veuillez le refaire.
cut_off: Le micro a cessé de fonctionner pendant l'enregistrement, comme lors d'un appel. Veuillez recommencer.
too_short: C'était trop court. L'enregistrement doit durer au moins {min} s.
too_long: C'était trop long. L'enregistrement peut durer au plus {max} s.
silent: On n'entend rien. Vérifiez que le micro n'est pas coupé et rapprochez-vous.
clipped: C'était trop fort, le son est saturé. Éloignez-vous du micro.
no_cough: Aucune toux n'a été entendue dans cet enregistrement. Refaites-le, ou continuez pour l'envoyer tel quel.
microphone_denied: Le navigateur n'a pas le droit d'utiliser le micro. Autorisez-le dans les réglages du site, en
  général près de l'adresse, puis réessayez.
microphone_missing: Aucun micro n'a été trouvé. Branchez-en un, puis réessayez.
microphone_busy: Le micro n'a pas pu être ouvert. Fermez les autres programmes qui l'utilisent, puis réessayez.
microphone_failed: L'enregistrement n'a pas pu commencer. Veuillez réessayer.

# Sending
review_title: Prêt à envoyer
stored_on_sending: Les chercheurs ne reçoivent vos réponses et enregistrements que lorsque vous les envoyez.
your_answers: Vos réponses
not_answered: Sans réponse
change: Modifier
send: Envoyer
sending: Envoi en cours. Gardez cette page ouverte.
still_here: Vos réponses et enregistrements sont toujours là.
may_have_arrived: 'Aucune réponse : l''envoi est peut-être arrivé, ou le serveur était injoignable. Vérifiez votre
  connexion et renvoyez : vous recevrez votre code, et rien n''est enregistré deux fois.'
code_if_arrived: 'Si vos réponses sont arrivées, voici votre code. Notez-le maintenant :'
had_not_arrived: L’envoi n’était pas arrivé. Rien n’est donc enregistré, et le code affiché ne sert à rien. Vous
  recevrez votre code à l’envoi.
cannot_change: Rien ne peut être modifié tant que le serveur n'a pas dit si l'envoi est arrivé.
unreachable: Le serveur est injoignable. Vérifiez votre connexion, puis réessayez.
study_changed: L'étude a changé depuis l'ouverture de cette page. Veuillez la relire. Ce qui a été reformulé vous
  est redemandé.
use_a_new_code: Videz le champ du code pour participer avec un nouveau code.

# The code
done_title: Merci
stored: 'Vos réponses et enregistrements ont été reçus. Voici votre code :'
keep_the_code: Notez-le et gardez-le pour vous. Il permet de participer à nouveau en tant que même personne, ou
  d'effacer tout ce que vous avez donné. Personne ne peut le retrouver pour vous.
code_cleared: Le code a été retiré de l’écran, car la page a été fermée, copiée ou laissée pendant une heure. Ce qui a
  été envoyé n’a pas été supprimé.
code_lapses: Il disparaît de cet écran au bout d'une heure, ou quand vous fermez la page.
copy: Copier le code
copied: Le code est copié. Collez-le là où vous le retrouverez.
cannot_copy: La copie a échoué. Veuillez le noter.
save: Enregistrer dans un fichier
code_kept: J'ai conservé mon code.
tick_code_kept: Cochez d'abord la case pour confirmer que vous avez conservé votre code. Il ne pourra plus être
  affiché.
earlier_try_stored: L'envoi était bien arrivé ; il ne peut donc plus être modifié ni effacé ici. Pour le retirer,
  effacez-le avec ce code. Vous pourrez ensuite participer à nouveau.

# Deleting
go_delete: Effacer ce que j'ai donné
delete_title: Effacer ce que vous avez donné
delete_explained: Cela efface toutes les réponses et tous les enregistrements liés à votre code. C'est irréversible.
  Cela ne touche pas les copies ni les résultats déjà produits par les chercheurs.
your_code: Votre code
delete_all: Tout effacer
may_be_deleted: 'Aucune réponse : l''effacement a peut-être eu lieu, ou le serveur était injoignable. Vérifiez votre
  connexion et réessayez pour en être sûr.'
nothing_left: Plus rien n'est conservé sous ce code. S'il est bien saisi, votre essai précédent a tout effacé.
deleted_title: Effacé
deleted: Vos réponses et enregistrements ont été effacés, et votre code ne fonctionne plus.

# The server's refusals. A {detail} is in English
not_a_code: Ce code est incomplet. Un code compte 20 lettres et chiffres, par groupes de 4.
unknown_code: Rien n'est conservé sous ce code. Il est peut-être mal saisi, ou ses données ont été effacées.
was_deleted: Ceci avait été envoyé puis effacé, et n'est donc pas conservé à nouveau. Vous pouvez recommencer.
unfit_answer: La réponse à « {question} » n'est pas valable.
unfit_recording: L'enregistrement « {sound} » est inutilisable. Veuillez le refaire.
malformed: Le serveur n'a pas pu accepter l'envoi. Veuillez prévenir les chercheurs.
too_large: Le serveur n'accepte pas un envoi aussi gros. Veuillez prévenir les chercheurs.
too_slow: L'envoi a pris trop de temps. Veuillez réessayer.
busy: Le serveur est occupé. Attendez une minute, puis réessayez.
cannot_store: Le serveur ne peut rien enregistrer pour l'instant. Réessayez plus tard et prévenez les chercheurs.
