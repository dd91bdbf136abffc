# What volunteers are shown and asked. Edit it, then start `covidnet collect` again.
# Answers that are stored already stay as they are. docs/collect.md explains each key.

title: Sounds of coughing, breathing and speech

# Of the page's own phrases: en, es, fr, pt, hi or ar. Under `texts` you can reword any, or give another language.
language: en

# An empty line starts a new paragraph.
consent: |
  EXAMPLE ONLY. This is not an approved consent text. The researcher must replace it with the wording that their
  ethics committee has approved, which says who runs the study and how to reach them.

  We are studying whether an illness can be heard in a person's cough, breathing or voice. You will answer a few
  questions about your health and make three short recordings. It takes about five minutes.

  We keep your answers, your recordings, the time at which you sent them, and the kind of browser and microphone
  settings that you used. We do not ask for your name, but a voice can be recognised.

  Taking part is your choice, and you must be 18 or older. At the end you get a code, with which you can delete what
  you gave. Results that have been worked out by then cannot be changed.

# `kind` is one (of the choices; the default), several, number or text.
# A choice is written `what is stored: what is shown`. Reword the second part freely, but keep the first.
questions:
  - name: age
    text: How old are you, in years?
    kind: number
    min: 18
    max: 120
    required: false

  - name: gender
    text: What is your gender?
    choices:
      female: Female
      male: Male
      other: Another
      undisclosed: I prefer not to say

  - name: history
    text: Do you have any of these conditions?
    kind: several
    choices:
      asthma: Asthma
      lung_disease: Another lung disease, such as COPD
      heart_disease: Heart disease
      hypertension: High blood pressure
      diabetes: Diabetes
      none: None of these
      undisclosed: I prefer not to say
    exclusive: [none, undisclosed]

  - name: in_hospital
    text: Are you staying in a hospital now?
    choices:
      "yes": "Yes"
      "no": "No"
      undisclosed: I prefer not to say

  - name: symptoms
    text: Do you have any of these symptoms today?
    kind: several
    choices:
      dry_cough: A dry cough
      wet_cough: A wet cough
      fever: A fever
      sore_throat: A sore throat
      short_breath: Shortness of breath
      smell_loss: Loss of smell or taste
      headache: A headache
      muscle_ache: Aching muscles
      none: None of these
      undisclosed: I prefer not to say
    exclusive: [none, undisclosed]

  - name: test_result
    text: Have you been tested for COVID-19 in the last 14 days?
    choices:
      positive: Yes, and the latest test was positive
      negative: Yes, and the latest test was negative
      waiting: Yes, but I have no result yet
      untested: "No"
      undisclosed: I prefer not to say

# Whoever gives another answer is kept, without a label.
label:
  question: test_result
  positive: [positive]
  negative: [negative]

sounds:
  - name: cough
    title: Cough
    prompt: Cough three times.
    min_seconds: 2
    max_seconds: 15
    expects_cough: true  # asks for a retake if none is heard; the volunteer may still send it

  - name: breathing
    title: Breathing
    prompt: Breathe deeply through your mouth, three to five times.
    min_seconds: 5
    max_seconds: 30

  - name: speech
    title: Speech
    prompt: |
      Read this sentence aloud three times:

      The morning air is cool and fresh by the river.
    min_seconds: 4
    max_seconds: 30

# With true, volunteers may choose to add where they are, to the nearest degree (about 100 km).
location: false

limits:
  silence_db: -54  # a take whose peak is lower is silent; breathing is quiet, so raise this with care
  clipped_share: 0.005  # a take with more of its samples at full scale is clipped
  submissions_per_minute: 120  # of all volunteers together
  codes_per_minute: 60  # likewise, for coming back and for deleting
