# The page's phrases, beside those of `collect`. What is in braces is filled in.
title: Score a recording
research_only: This is a research result, and no diagnosis. If you feel unwell, ask a doctor.
nothing_is_kept: The recording is sent to this page's server, scored, and not kept.
how_to_record: Find a quiet place, and record for up to {max} seconds. Or choose a file.
choose_a_file: Choose a file
any_sounds: Give one or more of these sounds, all from the same person.
one_sound: Give one of these sounds.
all_sounds: Give each of these sounds, all from the same person.
see_the_result: See the result
scoring: Scoring. This takes a moment.
can_be_judged: This recording can be judged.
not_checked: This model cannot check whether a recording is like those that it learned from.
cannot_be_judged: This recording cannot be judged
try_another: Please record again, or choose another file.
about_the_model: How far to trust this model
picture_of_events: The sound, with the events that were found

# Why a recording cannot be judged
no cough: No cough was heard.
far shorter: It is far shorter than the recordings that the model learned from.
far longer: It is far longer than the recordings that the model learned from.
narrower bandwidth: It lacks the higher sounds that the model learned from, as a telephone call does.
wider bandwidth: It has higher sounds than the recordings that the model learned from.
another kind of sound: It is not the kind of sound that the model learned from.
unknown value: The model does not know that answer for {column}.

# The server's refusals
no_sound_given: No recording came with the request.
sounds_needed: 'The model needs these sounds: {sounds}.'
unknown_field: The model takes no "{name}". It takes {names}.
field_needed: The model also takes "{name}". If it is not known, send it empty.
undecodable: That file cannot be used ({detail}). Please choose another.
silent_upload: That recording is silent. Please check the microphone, and record again.
long_upload: That recording is too long. It may last at most {max} seconds.
large_upload: That file is too large. It may have at most {max} MB.
odd_upload: That file has an unusual format. It may have up to {channels} channels, at {lowest} to {highest} Hz.
cannot_score: The model could not score that recording. Please try another.
